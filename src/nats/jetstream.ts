import { setTimeout as delay } from 'node:timers/promises';
import type { NatsConnection } from '@nats-io/transport-node';
import {
  checkName,
  checkOptions,
  MAX_DELAY_MS,
  refuse,
  type Rule,
  type Rules,
  wholeNumber,
} from '../internal/checks.js';
import type { Endpoint, Receiver } from '../remote/index.js';
import { Code, hasCode, isPassing } from './api.js';
import { Attempts, type Policy } from './attempts.js';
import { auditStreams } from './audit.js';
import { checkConnection, follow, isConnected } from './connection.js';
import { Consumer, type ConsumerOptions } from './consumer.js';
import { maxBytesOf, NATS_RULES, openCommands } from './core.js';
import { deadLetters, replayDeadLetters } from './dead-letters.js';
import { Places } from './places.js';
import { Publisher } from './publisher.js';
import { type Handle, Puller } from './puller.js';
import { Store } from './store.js';
import { asWord, eventSubject } from './subjects.js';
import type { JetStreamOptions, JetStreamTransport } from './types.js';

const WEEK_MS = 7 * 24 * 60 * 60 * 1000;
/** How long a link that opens waits for a cluster to elect its leaders. */
const ELECTION_MS = 30_000;

const word: Rule = [
  (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
  'a word of letters, digits, "-" and "_"',
];
const oneOf = (...words: string[]): Rule => [(value) => words.includes(value as string), `'${words.join("' or '")}'`];
// The server takes no less than 100 ms, and no more than 64 bits of nanoseconds.
const [isAge, age] = wholeNumber(100, 9e12);
const RULES: Rules = {
  ...NATS_RULES,
  stream: word,
  domain: word,
  replicas: wholeNumber(1, 5),
  maxAgeMs: [(value) => value === Infinity || isAge(value), `${age}, or Infinity`],
  from: oneOf('now', 'start'),
  maxAttempts: wholeNumber(1, 1_000_000),
  backoffMs: wholeNumber(0, MAX_DELAY_MS),
  concurrency: wholeNumber(1, 10_000),
  unheard: oneOf('wait', 'skip', 'dead-letter'),
};

interface Receiving extends Policy {
  readonly start: ConsumerOptions['start'];
  readonly concurrency: number;
}

/** Carries events through JetStream, at least once, and commands over core NATS. The connection stays the caller's. */
export function jetStreamTransport(connection: NatsConnection, options: JetStreamOptions): JetStreamTransport {
  checkConnection('jetStreamTransport()', connection);
  if (!options) refuse('jetStreamTransport()', options, 'options with a `service`');
  checkOptions('jetStreamTransport()', options, RULES);
  const { service, prefix = 'bus', maxAgeMs = WEEK_MS, domain, replicas } = options;
  checkName('`service` of jetStreamTransport()', service);
  checkName('`prefix` of jetStreamTransport()', prefix);
  const { stream = prefix.toUpperCase().replaceAll('.', '_') } = options;
  const { from = 'now', maxAttempts = 5, backoffMs = 1000, concurrency = 64, unheard = 'wait' } = options;

  const store = new Store(connection, { prefix, service, stream, maxAgeMs, domain, replicas });
  const receiving: Receiving = { start: from === 'now' ? 'new' : 'all', concurrency, maxAttempts, backoffMs, unheard };
  return {
    service,
    durable: true,
    maxBytes: maxBytesOf(connection),
    open: (receiver) => open(store, receiver, receiving),
    deadLetters: () => deadLetters(store),
    replayDeadLetters: () => replayDeadLetters(store),
  };
}

async function open(store: Store, receiver: Receiver, receiving: Receiving): Promise<Endpoint> {
  const { connection, prefix } = store;
  await follow(connection);
  const fail = (error: unknown): void => receiver.fail(error);
  const attempts = new Attempts(store, receiver, receiving);
  const places = new Places(store, fail);
  const sources = sourcesOf(store, receiver.events, receiving, places, attempts);
  const consumers = sources.map(({ options }) => new Consumer(store, options, fail));

  const risks = await throughElections(connection, async () => {
    const streams = await store.ensureStreams();
    const found = await auditStreams(store, receiver, streams.events, streams.dead);
    if (consumers.length) await places.ensure(streams.events);
    await Promise.all(consumers.map((consumer) => consumer.ensure(streams)));
    return found;
  });
  risks.forEach(fail);

  const commands = await openCommands(connection, prefix, receiver);
  const publisher = new Publisher(store);
  const pullers = sources.map(
    ({ handle }, at) => new Puller(store, consumers[at], receiving.concurrency, handle, fail),
  );
  for (const puller of pullers) puller.start();
  return {
    ...commands,
    publish: (packet) => publisher.publish(packet),
    async stopReceiving() {
      attempts.isStopped = true;
      await Promise.all([commands.stopReceiving(), ...pullers.map((puller) => puller.stop())]);
    },
    close() {
      publisher.close();
      return commands.close();
    },
  };
}

/** A consumer for each class, since one with several subjects needs server 2.10, and one for the replays. */
function sourcesOf(
  store: Store,
  names: readonly string[],
  { start, concurrency }: Receiving,
  places: Places,
  attempts: Attempts,
): { options: ConsumerOptions; handle: Handle }[] {
  if (!names.length) return [];
  const { prefix, service, stream, deadStream } = store;
  const isOrdered = concurrency === 1;
  // An operator's consumer may read more than ours. The rest belongs to other consumers.
  const handleIf =
    (nameOf: (subject: string) => string | false): Handle =>
    (delivery) => {
      const name = nameOf(delivery.message.subject);
      return name ? attempts.take(name, delivery) : new Promise((resolve) => resolve(delivery.acknowledge()));
    };
  const replays = store.subject('replay', '');
  return [
    ...names.map((name) => {
      const subject = eventSubject(prefix, name);
      return {
        options: { stream, durable: `${asWord(service)}~~${asWord(name)}`, subject, start, isOrdered, places },
        handle: handleIf((given) => given === subject && name),
      };
    }),
    {
      options: { stream: deadStream, durable: asWord(service), subject: `${replays}>`, start: 'all', isOrdered },
      handle: handleIf((given) => given.startsWith(replays) && store.nameIn('replay', given)),
    },
  ];
}

async function throughElections<T>(connection: NatsConnection, work: () => Promise<T>): Promise<T> {
  for (const deadline = Date.now() + ELECTION_MS; ; await delay(250)) {
    try {
      return await work();
    } catch (error) {
      const mayElect = connection.info?.cluster && connection.info.jetstream && isConnected(connection);
      // A cluster that has just formed has a leader before that has heard from all its peers.
      const mayPass = isPassing(error) || hasCode((error as Error).cause, Code.noPeers);
      if (!mayElect || !mayPass || Date.now() > deadline) throw error;
    }
  }
}
