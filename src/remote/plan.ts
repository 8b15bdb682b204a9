import type { Channel, EventAggregator, MessageClass, MessageContext } from '../index.js';
import {
  callback,
  checkOptions,
  MAX_DELAY_MS,
  refuse,
  type Rule,
  type Rules,
  wholeNumber,
} from '../internal/checks.js';
import { Catalog, type Known } from '../wire/catalog.js';
import type { Carriage } from '../wire/encode.js';
import { MAX_BYTES } from '../wire/limits.js';
import { LinkOwner } from '../wire/link-owner.js';
import { type Transport, withAttachments } from '../wire/transport.js';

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

/**
 * What a link carries. Each class needs a `@Message` name of its own. To annotate options that have an entry with a
 * `filter` alone, write `BridgeOptions<SendEntry>`.
 */
export interface BridgeOptions<Entry extends SendEntry = SendEntry & { readonly local: false }> {
  /** Events to send on, and commands to have answered remotely. */
  send?: readonly (MessageClass | Entry)[];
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
}

/** @internal How one class is sent. */
export interface Sending extends Pick<SendEntry, 'filter'> {
  readonly isLocal: boolean;
}

/** @internal The options of a link, checked. */
export interface Plan extends Pick<BridgeOptions, 'around'>, Carriage {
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
};
const ENTRY_RULES: Rules = {
  type: [() => true, 'a class'],
  local: [(value) => value === false, 'false'],
  filter: callback,
};

/** @internal */
export function planOf(transport: Transport, options: BridgeOptions<SendEntry>): Plan {
  if (!options) refuse('bridge()', options, 'options that say what to `send` and `receive`');
  checkOptions('bridge()', options, RULES);
  const catalog = new Catalog();
  const send = new Map<Known, Sending>();
  for (const item of options.send ?? []) {
    const isEntry = typeof item === 'object' && item !== null;
    if (isEntry) checkOptions('An item of `send`', item, ENTRY_RULES);
    const entry: SendEntry = isEntry ? item : { type: item };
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
  return {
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
