import type { Channel, EventAggregator, MessageClass, MessageContext } from '../index.js';
import {
  callback,
  checkOptions,
  flag,
  MAX_DELAY_MS,
  refuse,
  type Rule,
  type Rules,
  wholeNumber,
} from '../internal/checks.js';
import type { Catalog, Known } from '../wire/catalog.js';
import type { Carriage } from '../wire/encode.js';
import { MAX_BYTES } from '../wire/limits.js';
import { LinkOwner } from '../wire/link-owner.js';
import { type Transport, withAttachments } from '../wire/transport.js';
import { catalogFor } from './catalogs.js';

/** A message that has arrived, and is not yet delivered. */
export interface Arrival {
  readonly message: object;
  readonly id: string;
  readonly channel: Channel | undefined;
  readonly metadata: Readonly<Record<string, string>>;
  /** The CloudEvent `source` of whoever sent it first. */
  readonly source?: string;
  /** The CloudEvent's `time`, in RFC 3339, if it has one. */
  readonly time?: string;
  /** The CloudEvent's `subject`, which another program may give. */
  readonly subject?: string;
}

/** An event in `send`, with the way to send it. */
export interface SendEntry {
  readonly type: MessageClass;
  /** Keeps the events that cross from the handlers here. */
  readonly local?: false;
  /** Returns false for an event that must not cross. That one is handled here, even with `local: false`. */
  filter?(event: object, context: MessageContext): boolean;
}

/** What a link carries. Each class needs a `@Message` name of its own. */
export interface BridgeOptions {
  /** Events to send on, and commands to have answered remotely. */
  send?: readonly (MessageClass | SendEntry)[];
  /** Events to publish here, and commands to answer here. */
  receive?: readonly MessageClass[];
  /** The classes of fields, replies and errors. */
  types?: readonly MessageClass[];
  /** Wraps each arrival, to give it a scope or a transaction. Return what `deliver` gives: for a command, the reply. */
  around?(arrival: Arrival, deliver: (bus: EventAggregator) => Promise<unknown>): Promise<unknown>;
  /** How long a remote command may take. The default is 30,000. */
  requestTimeoutMs?: number;
  /** The size of one message, either way. The default is 16 MiB on a port, the server's limit on NATS, else 1 MiB. */
  maxBytes?: number;
  /**
   * Whether the other end may see errors, metadata and every channel's events, and may send and lag as it likes. The
   * default is false on a WebSocket and on a port of your own, and true on NATS and on the platform's ports.
   */
  trusted?: boolean;
  /** The keys of the metadata that cross, either way. The default is all on a trusted link, and none on another. */
  metadata?: readonly string[];
}

/** @internal How one class is sent. */
export interface Sending extends Pick<SendEntry, 'filter'> {
  readonly isLocal: boolean;
}

/** @internal The options of a link, checked. */
export interface Plan extends Pick<BridgeOptions, 'around' | 'metadata'>, Carriage {
  readonly trusted: boolean;
  readonly assumesTrust: boolean;
  readonly owner: LinkOwner;
  readonly catalog: Catalog;
  readonly send: ReadonlyMap<Known, Sending>;
  readonly receive: ReadonlySet<Known>;
  readonly requestTimeoutMs: number;
}

const classes: Rule = [(value) => value === null || Array.isArray(value), 'an array of classes'];
const RULES: Rules = {
  send: classes,
  receive: classes,
  types: classes,
  around: callback,
  requestTimeoutMs: wholeNumber(1, MAX_DELAY_MS),
  // The least leaves room for an error's reply, and the most is half of what a string can hold.
  maxBytes: wholeNumber(512, 256 * 1024 * 1024),
  trusted: flag,
  metadata: [(value) => Array.isArray(value) && value.every((key) => typeof key === 'string'), 'an array of keys'],
};
const ENTRY_RULES: Rules = {
  type: [() => true, 'a class'],
  local: [(value) => value === false, 'false'],
  filter: callback,
};

/** @internal */
export function planOf(transport: Transport, options: BridgeOptions): Plan {
  if (!options) refuse('bridge()', options, 'options that say what to `send` and `receive`');
  checkOptions('bridge()', options, RULES);
  const items = (options.send ?? []).map((item) => {
    const isEntry = typeof item === 'object' && item !== null;
    if (isEntry) checkOptions('An item of `send`', item, ENTRY_RULES);
    const entry: SendEntry = isEntry ? item : { type: item };
    return { isEntry, entry };
  });
  const catalog = catalogFor([
    ...items.map(({ entry }) => entry.type),
    ...(options.receive ?? []),
    ...(options.types ?? []),
  ]);
  const send = new Map<Known, Sending>();
  for (const { isEntry, entry } of items) {
    const known = catalog.add('send', entry.type);
    const sending = { isLocal: entry.local !== false, filter: entry.filter?.bind(entry) };
    if (isEntry && known.isCommand) {
      throw new TypeError(
        `\`send\` has ${known.type.name} in an object, which is for an event with local: false or a filter. List the class alone.`,
      );
    }
    const earlier = send.get(known);
    if (earlier && earlier.isLocal !== sending.isLocal)
      throw new TypeError(`\`send\` has ${known.type.name} with and without local: false. Keep one.`);
    if (earlier && (earlier.filter ?? sending.filter))
      throw new TypeError(`\`send\` has ${known.type.name} twice, with a filter. Keep one.`);
    send.set(known, sending);
  }
  const receive = new Set(options.receive?.map((type) => catalog.add('receive', type)));
  for (const type of options.types ?? []) catalog.add('types', type);

  const command = transport.eventsOnly && [...send.keys(), ...receive].find(({ isCommand }) => isCommand);
  if (command)
    throw new TypeError(
      `${command.type.name} is a command, and this transport carries events only: use a MessagePort or NATS.`,
    );
  const stated = options.trusted ?? transport.trusted;
  const trusted = stated ?? true;
  return {
    trusted,
    assumesTrust: stated === undefined,
    metadata: options.metadata?.slice() ?? (trusted ? undefined : []),
    owner: new LinkOwner(),
    catalog,
    send,
    receive,
    requestTimeoutMs: options.requestTimeoutMs ?? 30_000,
    maxBytes: options.maxBytes ?? transport.maxBytes ?? MAX_BYTES,
    // eslint-disable-next-line @typescript-eslint/unbound-method -- a key, never called
    takesAttachments: withAttachments.has(transport.open),
    around: options.around?.bind(options),
  };
}
