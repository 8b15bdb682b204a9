import { randomUUID } from 'node:crypto';
import type { Channel, EventAggregator, Failure, MessageClass, MessageContext, Verb } from '../../index.js';
import { type HandlerRef, taggedHandlersFor } from '../../internal/handlers.js';
import { declarationOf } from '../../internal/messages.js';
import { markHeard, optionsOf } from '../../internal/sends.js';
import { Catalog, type Known } from '../../wire/catalog.js';
import { CLAIMED, readEnvelope, writeEnvelope } from '../../wire/envelope.js';
import { RemoteOnly } from '../../wire/hand-over.js';
import { storedMarks } from '../../wire/stored-marks.js';
import { Codec, type Encoded } from '../codec.js';
import type { Definition } from '../definition.js';
import { definitionOf, type Registry } from '../handlers/registry.js';
import type { Destination } from '../handlers/routes.js';
import { keyOf, passes } from '../handlers/selection.js';
import { type NewRow, UNKNOWN_KEY } from '../stores/contract.js';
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

export const isEvent = ({ verb }: Send): boolean => verb === 'publish' || verb === 'publishAsync' || verb === 'enqueue';

export interface Staging {
  readonly staged: Staged;
  /** The handlers that the rows are for. */
  readonly names: readonly string[];
  /** Those that got no row, though they should have. */
  readonly failures: readonly Failure[];
}

/** One durable handler or relay that a send reaches: by a subscription on this bus, or else by its record. */
type Recipient = { readonly name: string; readonly queue: string; readonly isRelay: boolean } & (
  { readonly definition: Definition; readonly tag: unknown } | { readonly route: Destination }
);

export interface Reach {
  readonly recipients: readonly Recipient[];
  readonly refs: readonly HandlerRef[];
}

/** Whom a send is stored for, if anybody. */
export function reachOf(registry: Registry, send: Send): Reach | undefined {
  const { message, channel, source } = send;
  const refs = taggedHandlersFor(send);
  let recipients: Recipient[] = [];
  for (const { tag } of refs) {
    const definition = definitionOf(tag);
    // A handler of several classes, or of several scopes, has one tag.
    if (!definition || recipients.some((each) => 'tag' in each && each.tag === tag)) continue;
    const { name } = definition;
    const queue = registry.handlers.get(definition)?.queue ?? name;
    recipients.push({ name, queue, isRelay: tag instanceof Relayed, definition, tag });
  }
  for (const route of registry.routes.of(Object.getPrototypeOf(message) as object | null, channel)) {
    const { name, queue, relay, isOwn } = route;
    // Every process that an event arrives in would route it again, and a relay would send it back.
    const isOurs = source === undefined || (isOwn && !relay);
    // `hasSubscribers` counts the record, so the link itself reports an arrival that nobody here hears.
    if (!isOurs) markHeard(send);
    else if (!recipients.some((each) => each.queue === queue)) recipients.push({ name, queue, isRelay: relay, route });
  }
  if (source === undefined) storedMarks.delete(message);
  const marks = source !== undefined && storedMarks.get(message)?.split(' ');
  if (marks) recipients = recipients.filter(({ queue }) => !marks.includes(registry.tokenOf(queue) ?? ' '));
  return recipients.length ? { recipients, refs } : undefined;
}

/** Knows every class that has a name. The process that has the handler reads the event, so only it must list them. */
class OpenCatalog extends Catalog {
  override of(value: object): Known | undefined {
    const type = (Object.getPrototypeOf(value) as { constructor?: MessageClass } | null)?.constructor;
    return super.of(value) ?? (type && declarationOf(type) && this.add('types', type));
  }
}

const openCodecs = new WeakMap<Codec, Codec>();

/** Makes a send's row for each durable handler that it reaches. */
export function stage(
  { bus, codec, registry }: { bus: EventAggregator; codec: Codec; registry: Registry },
  send: Send,
  { recipients, refs }: Reach,
): Staging {
  const { message, channel, metadata, source } = send;
  const { service } = optionsOf(send);
  const id = (send.id ||= randomUUID());
  let made: MessageContext | undefined;
  const context = (): MessageContext =>
    (made ??= { id, channel, metadata, source, service, signal: bus.signal, stopPropagation() {} });
  const common = { id: escaped(id), service: service === undefined ? null : escaped(service) };
  // An untrusted peer chooses its ids, so they must match nobody else's.
  const sender = service ?? (source?.startsWith(CLAIMED) ? source : '');
  const digestFor = (type: string): string => digestOf(sender, type, id);
  let encoded: Encoded | undefined;
  let encodedOpenly: Encoded | undefined;

  function ownRow(queue: string, definition: Definition, tag: unknown): NewRow | undefined {
    const { problem } = registry.handlers.get(definition) ?? { problem: outOfReach(definition) };
    if (problem) throw problem;
    if (tag instanceof Relayed) {
      const packet = tag.pack(message, context());
      if (!packet) return undefined;
      return {
        ...common,
        queue,
        type: packet.name,
        key: indexable(packet.name),
        digest: null,
        payload: packet.payload,
      };
    }
    if (!passes(definition, message)) return undefined;
    const { type, payload } = (encoded ??= codec.encode(message, { id, channel, metadata, source }));
    const digest = definition.dedupeMs === undefined ? null : digestFor(type);
    return { ...common, queue, type, key: keyOf(definition, message), digest, payload };
  }

  function routedRow({ queue, relay, keyed, dedupes }: Destination): NewRow {
    markHeard(send);
    if (!openCodecs.has(codec)) openCodecs.set(codec, new Codec(new OpenCatalog(true)));
    const { type, payload } = (encodedOpenly ??=
      encoded ?? openCodecs.get(codec)!.encode(message, { id, channel, metadata, source }));
    const row = { ...common, queue, type, payload, digest: dedupes ? digestFor(type) : null, routed: true };
    if (!relay) return { ...row, key: keyed ? UNKNOWN_KEY : null };
    const marked = writeEnvelope({ ...readEnvelope(payload), stored: storedMarks.get(message) });
    return { ...row, key: indexable(type), payload: marked };
  }

  const [rows, names, failures] = [[] as NewRow[], [] as string[], [] as Failure[]];
  const inherited = storedMarks.get(message);
  const mark = (some: readonly Recipient[]): void =>
    void storedMarks.set(
      message,
      [inherited, ...some.map(({ queue }) => registry.tokenOf(queue))].filter(Boolean).join(' '),
    );
  const remoteOnly = refs.map(({ tag }) => tag).filter((tag) => tag instanceof RemoteOnly);
  const relays = recipients.filter(({ isRelay }) => isRelay);
  // A relay's row carries the mark. An event with `local: false` is stored for handlers when it comes back.
  mark(remoteOnly.length ? relays : recipients);
  for (const each of relays.length ? new Set([...relays, ...recipients]) : recipients) {
    try {
      if (!each.isRelay && remoteOnly.length) {
        if (remoteOnly.some((tag) => tag.applies(message, context()))) continue;
        mark(recipients);
      }
      const row = 'route' in each ? routedRow(each.route) : ownRow(each.queue, each.definition, each.tag);
      if (!row) continue;
      rows.push(row);
      names.push(each.name);
    } catch (error) {
      failures.push({ handler: each.name, error });
    }
  }
  return { staged: { rows, checked: (encoded ?? encodedOpenly)?.checked, withdrawn: false }, names, failures };
}

const outOfReach = ({ name }: Definition): Error =>
  new TypeError(
    `'${name}' belongs to a scope below the outbox's bus, so nothing would run its rows: list its class, or make its ` +
      'link, on the bus that openOutbox() got.',
  );
