import type { Channel, MessageClass } from './kinds.js';

/** The second argument of every handler. */
export interface MessageContext {
  /** The `id` that the sender gave, or a bridge. */
  readonly id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: Readonly<Record<string, string>>;
  /** Of an arrival over a bridge: where it was sent. */
  readonly source?: string;
  /** The service that sent an arrival. With `id`, it is the key for an idempotent handler. */
  readonly service?: string;
  /** Counts from 1, under JetStream or the outbox. */
  readonly attempt?: number;
  /** Aborts on this handler's time-out, with the sender's signal or time-out, and when the bus is disposed. */
  readonly signal: AbortSignal;
  /** Keeps every handler that has not started from starting. */
  stopPropagation(this: void): void;
}

/** Options of every verb. */
export interface SendOptions {
  /** Only handlers of this channel, or of `ANY_CHANNEL`, get the message. */
  channel?: Channel;
  /** Text that travels with the message, across bridges too. Handlers read it from their context. */
  metadata?: Record<string, string>;
  /** Names this send. JetStream stores two sends of one class and id once. */
  id?: string;
}

/** Options of the verbs that send events. */
export interface PublishOptions extends SendOptions {
  /** Keeps the event as the last of its class and channel, for `retained` and `replay`. */
  retain?: boolean;
  /** Gives the sender a `NoHandlerError` if the event has no subscriber. */
  required?: boolean;
  /** Reaches the scopes below this one too. */
  broadcast?: boolean;
}

/** Bounds a whole call that returns a promise. */
export interface AwaitOptions {
  /** Rejects with a `TimeoutError` after this long. */
  timeoutMs?: number;
  /** Rejects with the signal's reason when it aborts. */
  signal?: AbortSignal;
}

/** How `publishAsync` and `collect` run their handlers. */
export interface FanOutOptions {
  /** How many handlers run at a time. The default is 1. */
  concurrency?: number;
  /** Starts no handler after the first failure, which makes a veto. */
  stopOnError?: boolean;
  /** A time-out for each handler. Delivery goes on after it. */
  handlerTimeoutMs?: number;
}

/** Options of a command's handler, and of any subscriber. */
export interface HandleOptions {
  /** Hears this channel alone, or with `ANY_CHANNEL` all of them. By default it hears messages without a channel. */
  channel?: Channel;
  /** Ends the subscription when it aborts. */
  signal?: AbortSignal;
  /** Holds the owner strongly. */
  keepAlive?: boolean;
  /** Runs only when no other handler does. */
  fallback?: boolean;
  /** Gives the handler a mailbox: at most this many calls at once, started in order of arrival. */
  concurrency?: number;
  /** Fails a call with a `TimeoutError`, and aborts its signal, after this long. */
  timeoutMs?: number;
  /** The handler's name in errors, notices and `inspect()`. */
  name?: string;
}

/** A call that waits for a `schedule` option to decide. Only the first `run` or `skip` counts. */
export interface ScheduledCall<T = object> {
  readonly message: T;
  readonly context: MessageContext;
  readonly run: () => void;
  readonly skip: () => void;
}

/** Options of a subscriber to events or surveys of class `T`. */
export interface SubscribeOptions<T = object> extends HandleOptions {
  /** Higher runs first. The default is 0, and equals run in order of subscription. */
  priority?: number;
  /** Ends the subscription at the first message that passes the filter. */
  once?: boolean;
  /** Starts with every retained event that matches, oldest first. */
  replay?: boolean;
  /** Ends the subscription after this many failures in a row. */
  evictAfter?: number;
  /** Declines a message by returning false. `this` is the owner. */
  filter?(message: T, context: MessageContext): boolean;
  /** Puts the call off until `run` is called, or drops it with `skip`. The sender does not wait; `drain` does. */
  schedule?(call: ScheduledCall<T>): void;
}

/** Options of `waitFor` and `stream` that pick the events. */
export interface ListenOptions<T = object> extends Pick<SubscribeOptions<T>, 'channel' | 'filter' | 'replay'> {
  /** Ends the wait or the stream when it aborts. */
  signal?: AbortSignal;
}

/** Options of `stream`. */
export interface StreamOptions<T = object> extends ListenOptions<T> {
  /** How many unread events are buffered. The default is 10,000. */
  limit?: number;
  /** Past the limit: throw a `QueueFullError` once the buffer has been read (the default), or forget the oldest. */
  overflow?: 'error' | 'drop-oldest';
}

/** Options of `suspend`. */
export interface SuspendOptions {
  /** Holds these classes and their subclasses alone. */
  only?: readonly MessageClass[];
  /** Throws events away in place of holding them. */
  drop?: boolean;
}

/** Options of a bus. They cover its scope and those below. */
export interface BusOptions {
  /** How deep sends may nest before a `CascadeError`. The default is 64. */
  maxDepth?: number;
  /** How many events a queue, a mailbox or a suspension may hold. The default is 100,000. */
  queueLimit?: number;
  /** How long disposing a scope's container waits for the scope's work. The default is 5,000. */
  disposeTimeoutMs?: number;
  /** Publishes `HandlerSlow` for a handler that takes longer than this. Off by default. */
  slowMs?: number;
  /** Publishes `LeakSuspected` for a class with more subscribers than this. Off by default. */
  leakThreshold?: number;
}

/** The method by which a message was sent. */
export type Verb = 'publish' | 'publishAsync' | 'enqueue' | 'request' | 'requestSync' | 'collect';

/** A send, as middleware sees it. */
export interface Send {
  readonly verb: Verb;
  readonly message: object;
  readonly channel: Channel | undefined;
  metadata: Record<string, string>;
  id?: string | undefined;
  /** Of an arrival over a bridge: where it was sent. */
  readonly source?: string | undefined;
}

/** The half of middleware that wraps handlers. */
export interface DeliverMiddleware {
  /** Wraps each call of a handler. It may call `next` again, to retry. */
  deliver?(
    delivery: {
      readonly verb: Verb;
      readonly message: object;
      readonly handler: string;
      readonly context: MessageContext;
      /** The handler's `this`. */
      readonly owner?: object | undefined;
    },
    next: () => unknown,
  ): unknown;
}
