import { randomUUID } from 'node:crypto';
import type { Channel, EventAggregator, Failure, MessageContext, Verb } from '../../index.js';
import { show } from '../../internal/checks.js';
import type { HandlerRef } from '../../internal/handlers.js';
import { optionsOf } from '../../internal/sends.js';
import { isThenable } from '../../internal/values.js';
import { RemoteOnly } from '../../wire/hand-over.js';
import type { Codec, Encoded } from '../codec.js';
import type { Definition } from '../definition.js';
import { definitionOf, type Registry } from '../handlers/registry.js';
import type { NewRow } from '../stores/contract.js';
import { digestOf, escaped, indexable } from '../stores/text.js';
import { Relayed } from '../targets/relay.js';
import type { Staged } from '../transactions/staged.js';

/** A send, as middleware sees it. */
export interface Send {
  readonly verb: Verb;
  readonly message: object;
  readonly channel: Channel | undefined;
  readonly metadata: Record<string, string>;
  id?: string;
  readonly source?: string;
}

export interface Staging {
  readonly staged: Staged;
  /** The handlers that the rows are for. */
  readonly names: readonly string[];
  /** Those that got no row, though they should have. */
  readonly failures: readonly Failure[];
}

/** Makes a send's row for each durable handler that it reaches. */
export function stage(
  { bus, codec, registry }: { bus: EventAggregator; codec: Codec; registry: Registry },
  send: Send,
  refs: readonly HandlerRef[],
): Staging {
  const { message, channel, metadata, source } = send;
  const { service } = optionsOf(send);
  const id = (send.id ||= randomUUID());
  let made: MessageContext | undefined;
  const context = (): MessageContext =>
    (made ??= { id, channel, metadata, source, service, signal: bus.signal, stopPropagation() {} });
  const common = { id: escaped(id), service: service === undefined ? null : escaped(service) };
  let encoded: Encoded | undefined;

  function rowFor(definition: Definition, tag: unknown): NewRow | undefined {
    const { queue, problem } = registry.handlers.get(definition) ?? { queue: '', problem: outOfReach(definition) };
    if (problem) throw problem;
    if (tag instanceof Relayed) {
      const packet = tag.pack(message, context());
      return (
        packet && {
          ...common,
          queue,
          type: packet.name,
          key: indexable(packet.name),
          digest: null,
          payload: packet.payload,
        }
      );
    }
    if (refs.some((ref) => ref.tag instanceof RemoteOnly && ref.tag.applies(message, context()))) return undefined;
    if (!passes(definition, message)) return undefined;
    const { type, payload } = (encoded ??= codec.encode(message, { id, channel, metadata, source }));
    const digest = definition.dedupeMs === undefined ? null : digestOf(service ?? '', type, id);
    return { ...common, queue, type, key: keyOf(definition, message), digest, payload };
  }

  const [rows, names, failures] = [[] as NewRow[], [] as string[], [] as Failure[]];
  // A handler of several classes, or of several scopes, has one tag.
  for (const tag of new Set(refs.map((ref) => ref.tag))) {
    const definition = definitionOf(tag);
    if (!definition) continue;
    try {
      const row = rowFor(definition, tag);
      if (!row) continue;
      rows.push(row);
      names.push(definition.name);
    } catch (error) {
      failures.push({ handler: definition.name, error });
    }
  }
  return { staged: { rows, checked: encoded?.checked, withdrawn: false }, names, failures };
}

function passes({ filter, name }: Definition, event: object): boolean {
  const verdict: unknown = !filter || filter(event);
  if (!isThenable(verdict)) return !!verdict;
  // The TypeError is its one failure.
  verdict.then(undefined, () => {});
  throw new TypeError(`The filter of '${name}' returned a promise: it must decide at once.`);
}

function keyOf({ key, name }: Definition, event: object): string | null {
  if (!key) return null;
  const value: unknown = key(event);
  if (typeof value === 'string' || (typeof value === 'number' && !Number.isNaN(value))) return indexable(String(value));
  throw new TypeError(`The key of '${name}' is ${show(value)}: return a string or a number.`);
}

const outOfReach = ({ name }: Definition): Error =>
  new TypeError(
    `'${name}' belongs to a scope below the outbox's bus, so nothing would run its rows: list its class, or make its ` +
      'link, on the bus that openOutbox() got.',
  );
