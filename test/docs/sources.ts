// Where the code sets each default and limit that docs/reference.md states.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import ts from 'typescript';
import { maxUnsent, portBurst, socketBurst, steadyBytes } from '../../src/remote/peer/limits.js';
import { MAX_BYTES } from '../../src/wire/limits.js';
import { checkout } from '../support/process.js';

/** What a node gives a name, by `name = value`, `name: value` or `name ?? value`. */
function givenBy(node: ts.Node, name: string) {
  if (ts.isVariableDeclaration(node) || ts.isBindingElement(node) || ts.isPropertyAssignment(node))
    return node.name.getText() === name ? node.initializer : undefined;
  if (ts.isBinaryExpression(node) && node.operatorToken.getText() === '??')
    return node.left.getText().split('.').at(-1) === name ? node.right : undefined;
}

/** The first constant value that a file of src gives a name. */
function valueOf(path: string, name: string): unknown {
  const text = readFileSync(join(checkout, 'src', path), 'utf8');
  const find = (node: ts.Node): string | undefined => {
    const value = givenBy(node, name)?.getText() ?? '';
    return /^('\w+'|true|[\dA-Z_ *.]+)$/.test(value) ? value : ts.forEachChild(node, find);
  };
  const found = find(ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true));
  if (!found) throw new Error(`src/${path} gives ${name} no constant value.`);
  return runInNewContext(found.replace(/\b[A-Z][A-Z_]+\b(?!')/g, (other) => String(valueOf(path, other))));
}

/** By the first function that takes the option, and the option's name. */
const DEFAULTS: Record<string, string> = {
  'EventAggregator maxDepth': 'scopes/settings.ts',
  'EventAggregator queueLimit': 'scopes/settings.ts',
  'EventAggregator retainLimit': 'scopes/settings.ts',
  'EventAggregator disposeTimeoutMs': 'scopes/settings.ts',
  'reclaim pauseBudget': 'features/forced-collection.ts DEFAULT_BUDGET',
  'Subscribe priority': 'subscriptions/registry.ts',
  'bus.stream limit': 'features/stream.ts',
  'retry maxAttempts': 'options/retry.ts',
  'retry backoffMs': 'options/retry.ts',
  'bus.enqueue priority': 'features/verbs.ts',
  'bus.publishAsync concurrency': 'delivery/fan-out.ts',
  'postgresStore schema': 'durable/postgres/store.ts',
  'openOutbox consume': 'durable/open.ts',
  'openOutbox migrate': 'durable/open.ts',
  'openOutbox pollMs': 'durable/open.ts',
  'openOutbox leaseMs': 'durable/open.ts',
  'Durable concurrency': 'durable/definition.ts',
  'Durable maxAttempts': 'durable/definition.ts',
  'Durable backoffMs': 'durable/definition.ts',
  'outbox.publishEvery timeZone': 'durable/schedules/options.ts',
  'outbox.publishEvery missed': 'durable/schedules/options.ts',
  'bridge requestTimeoutMs': 'remote/plan.ts',
  'bridge maxBytes': 'wire/limits.ts MAX_BYTES',
  'link.stopReceiving timeoutMs': 'wire/limits.ts HANG_MS',
  'natsTransport prefix': 'nats/core.ts',
  'jetStreamTransport from': 'nats/jetstream/transport.ts',
  'jetStreamTransport concurrency': 'nats/jetstream/transport.ts',
  'jetStreamTransport maxAttempts': 'nats/jetstream/transport.ts',
  'jetStreamTransport backoffMs': 'nats/jetstream/transport.ts',
  'jetStreamTransport unheard': 'nats/jetstream/transport.ts',
  'jetStreamTransport maxAgeMs': 'nats/jetstream/transport.ts',
  'jetStreamTransport replicas': 'nats/jetstream/audit.ts',
  'serveInspector limit': 'inspector/options.ts DEFAULT_LIMIT',
};

/** By the row's first cell. */
const LIMITS: Record<string, string | number> = {
  'The option `maxDepth`': 'messages/check-options.ts MAX_DEPTH',
  'A queue, mailbox or key that does not move': 'delivery/stall.ts STALL_MS',
  'Ended calls of one handler whose signals still abort at `dispose`': 'delivery/signals.ts MAX_HELD',
  'A stored event': 'wire/limits.ts MAX_BYTES',
  'Nesting in a stored or sent message': 'wire/limits.ts MAX_DEPTH',
  'Events in one transaction, or that wait to be stored outside any': 'durable/transactions/staged.ts MAX_STAGED',
  'Events that a durable handler claims ahead': 'durable/worker/consumer.ts MAX_AHEAD',
  'Claimed events of one process': 'durable/worker/leases.ts MAX_HELD',
  "Characters of a dead letter's error": 'durable/causes.ts MAX_TEXT',
  "A durable handler's backoff": 'durable/worker/consumer.ts MAX_BACKOFF_MS',
  "JetStream's backoff": 'nats/jetstream/attempts.ts MAX_BACKOFF_MS',
  "A link's sends that await a commit or the transport": 'remote/outbound.ts MAX_SENDS',
  "A link's arrivals in their handlers, except on JetStream": 'remote/intake.ts MAX_ARRIVALS',
  "The wait of a link's `close()` for its sends": 'wire/limits.ts CLOSING_MS',
  'Hops of a forwarded message': 'wire/envelope.ts MAX_HOPS',
  'Events that a bus remembers, to drop a second copy': 'remote/second-copies.ts REMEMBERED',
  'The same, until a second way has shown itself': 'remote/second-copies.ts NOTED',
  "The default of `maxBytes` on the platform's ports": 'remote/port/transport.ts MAX_BYTES',
  "Messages for a port's other end that has not bridged": 'remote/port/early-sends.ts MAX_FRAMES',
  'What is kept of those, to send again': 'remote/port/early-sends.ts MAX_KEPT',
  "Events that a port's other end has not read": 'remote/port/line.ts MAX_UNREAD',
  'What waits for a trusted socket': 'remote/socket/line.ts MAX_UNSENT',
  "Characters of an untrusted peer's id or channel": 'remote/trust.ts MAX_LABEL',
  'What a core NATS server has not confirmed': 'nats/core.ts MAX_UNCONFIRMED',
  'A JetStream call that does not end, or an async schema': 'wire/limits.ts HANG_MS',
  "A link's unconfirmed JetStream sends": 'nats/jetstream/publisher.ts MAX_UNCONFIRMED',
  "A service's unacknowledged JetStream events of one class": 'nats/jetstream/durable-consumer.ts MAX_UNACKNOWLEDGED',
  'Characters of a payload in the inspector': 'inspector/describe.ts PAYLOAD_LENGTH',
  'Its levels': 'inspector/describe.ts DEPTH',
  'Its items on each level': 'inspector/describe.ts ITEMS',
  "Characters of an error's text in the inspector": 'inspector/errors.ts ERROR_LENGTH',
  'Its causes': 'inspector/errors.ts PARTS',
  'Calls of one send that the inspector keeps': 'inspector/kept-calls.ts FIRST',
  'Ended handlers whose figures the inspector keeps': 'inspector/figures.ts HANDLERS',
  'Forgotten sends that it keeps for the chosen flow': 'inspector/page/flows.ts PINNED_SENDS',
  'Dead letters that it shows': 'inspector/model.ts MOST_LETTERS',
  'Dead letters that it searches': 'inspector/outbox-reader.ts SEARCHED',
  'Connections to its server': 'inspector/server/index.ts MAX_CONNECTIONS',
  'The time to answer the greeting': 'remote/peer/limits.ts GREETING_MS',
  'Silence on a socket, in spite of a ping': 'remote/peer/limits.ts SILENCE_MS',
  'What it has not read': maxUnsent(MAX_BYTES),
  'Its messages in a second': 'remote/peer/limits.ts RATE',
  'Its messages at once': 'remote/peer/limits.ts BURST',
  'Its bytes in a second': steadyBytes(MAX_BYTES),
  'Its bytes at once, on a socket': socketBurst(MAX_BYTES),
  'Its bytes at once, on a port': portBurst(MAX_BYTES),
  'Its messages in their handlers': 'remote/peer/limits.ts MAX_IN_HANDLERS',
  'Its refused messages in a minute': 'remote/peer/limits.ts REFUSALS_A_MINUTE',
};

function valuesOf(sources: Record<string, string | number>) {
  return Object.fromEntries(
    Object.entries(sources).map(([label, source]) => {
      if (typeof source === 'number') return [label, source];
      const [path, name = label.split(' ')[1]] = source.split(' ');
      return [label, valueOf(path, name)];
    }),
  );
}

export const defaultsInCode = () => valuesOf(DEFAULTS);
export const limitsInCode = () => valuesOf(LIMITS);
