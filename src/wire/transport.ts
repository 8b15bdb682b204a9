/** A message on its way out. */
export interface Packet {
  /** The `@Message` name of its class. It holds no space and no wildcard, so it is safe in a subject or a topic. */
  readonly name: string;
  /** The sender's id, or one that the link made. Any text. */
  readonly id: string;
  /** The CloudEvent, as JSON. */
  readonly payload: string;
  /** Of a command: the longest that its sender waits. */
  readonly timeoutMs?: number;
  /** @internal Whether its sender keeps it until it is sent. The transport then fails where it would drop or hold it. */
  readonly isKept?: boolean;
  /** @internal The bytes that the payload refers to, where the transport carries them beside it. */
  readonly attachments?: readonly ArrayBuffer[];
}

/** What a transport may know of an arrival, beside its payload. */
export interface ArrivalDetails {
  /** The attributes of a CloudEvent in binary mode, by their names in lower case. The payload is then its data alone. */
  readonly attributes?: Readonly<Record<string, string>>;
  /** Which attempt at an event this is, from 1. */
  readonly attempt?: number;
  /** Aborts when the sender of a command gives up. */
  readonly signal?: AbortSignal;
  /** @internal */
  readonly attachments?: readonly ArrayBuffer[];
  /** @internal Called once the link has reported that it refuses this arrival. */
  readonly onRefused?: () => void;
}

/**
 * What became of an event that arrived. The link has reported any error already.
 *
 * - `handled`: acknowledge it.
 * - `unheard`: nobody could take it yet. Offer it again later, without counting an attempt. With `interrupted`
 *   a call was dropped, or the bus was closing: it may well have a subscriber, so never skip it.
 * - `failed`: a handler failed, and another attempt may succeed.
 * - `refused`: it can never be handled.
 */
export type Outcome =
  | { readonly status: 'handled' | 'unheard'; readonly interrupted?: boolean }
  | { readonly status: 'failed' | 'refused'; readonly error: string };

/** A link, as its transport sees it. None of its functions throws or rejects. */
export interface Receiver {
  /** The names of the events and of the commands to listen for. */
  readonly events: readonly string[];
  readonly commands: readonly string[];
  /** The names of the events that the link sends, for a transport that can check them when it opens. */
  readonly sends?: readonly string[];
  /** Whether the link trusts the other end. */
  readonly trusted?: boolean;
  /** The size of one message on this link. */
  readonly maxBytes?: number;
  /** @internal Whether it trusts only because neither its options nor its transport said anything. */
  readonly assumesTrust?: boolean;
  /** Hands over an event. `name` is the one that it was addressed to, and `payload` its text or UTF-8, unchecked. */
  event(name: string, payload: string | Uint8Array, details?: ArrivalDetails): Promise<Outcome>;
  /** Hands over a command. `respond` gets the payload of the reply. If it throws, it is called again, with that error. */
  command(name: string, payload: string | Uint8Array, respond: (reply: string) => void, details?: ArrivalDetails): void;
  /** Whether one of `commands` has a handler now. {@link Endpoint.commandsChanged} says when to ask again. */
  serves?(name: string): boolean;
  /** @internal Whether this event would surely find no subscriber now. */
  isUnheard?(name: string, payload: string | Uint8Array, details?: ArrivalDetails): boolean;
  /** Says why the other end is gone, which settles the link's `closed`, or with `undefined` that it is back. */
  setGone?(error: Error | undefined): void;
  /** @internal Says that the transport has connected again, after it lost its connection for this reason. */
  reconnected?(error: Error): void;
  /** Reports a fault of the transport that no sender awaits. */
  fail(error: unknown): void;
}

/** A transport at work for one link. */
export interface Endpoint {
  /** Resolves when the transport has taken the event, and fails if it cannot. */
  publish(packet: Packet): void | Promise<void>;
  /** Gives the reply of one responder, or `undefined` if there is none. The link aborts `signal` when it gives up. */
  request(packet: Packet, signal: AbortSignal): Promise<string | Uint8Array | undefined>;
  /** Called when {@link Receiver.serves} may have a new answer. */
  commandsChanged?(): void;
  /** Resolves when nothing more will be handed to the receiver. Sending goes on. Called once. */
  stopReceiving(): Promise<void>;
  /**
   * Flushes and lets go. Called once, after `stopReceiving`, when nothing is in flight but what the link has given up
   * waiting for: arrivals, or `stopReceiving` itself.
   */
  close(): Promise<void>;
}

/** Carries text between links. `transportConformance` in `/testing` checks an implementation. */
export interface Transport {
  /** Links with one service name are replicas. They do not handle what one of them sent. */
  readonly service?: string;
  /** Whether it acts on each event's {@link Outcome}, and so delivers at least once. */
  readonly durable?: boolean;
  /** Whether it cannot carry commands. */
  readonly eventsOnly?: boolean;
  /** The default of its links' `trusted`. Say false if strangers can reach it. */
  readonly trusted?: boolean;
  /** @internal Whether it leaves a packet as it is, and reaches one link alone, so that one packet serves many links. */
  readonly sharesPackets?: boolean;
  /** The default of its links' `maxBytes`. Without it, that is 1 MiB. */
  readonly maxBytes?: number;
  /** Resolves once what is sent to the receiver's names will reach it. */
  open(receiver: Receiver): Promise<Endpoint>;
}

/** @internal `respond`, as a transport that carries attachments has it. */
export type Respond = (reply: string, attachments?: readonly ArrayBuffer[]) => void;

/**
 * @internal For a transport's `open`, its twin that carries attachments. Keyed by the function, so that a transport which
 * wraps another, and knows of text alone, is given text.
 */
export const withAttachments = new WeakMap<object, Transport['open']>();
