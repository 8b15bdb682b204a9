import type { Channel, MessageClass } from './kinds.js';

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
  /** How many events may be retained. Past that the oldest are forgotten, which is reported once. The default is 100,000. */
  retainLimit?: number;
  /** How long disposing a scope's container waits for the scope's work. The default is 5,000. */
  disposeTimeoutMs?: number;
  /** Publishes `HandlerSlow` for a handler that takes longer than this. Off by default. */
  slowMs?: number;
  /** Publishes `LeakSuspected` for a class with more subscribers than this. `Infinity` turns off the pile-up warning too. */
  leakThreshold?: number;
}
