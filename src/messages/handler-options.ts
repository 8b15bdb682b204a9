// The options of handlers: each has its type, and beside that the rule that checks it at run time.
import {
  callback,
  channel,
  count,
  delay,
  duration,
  flag,
  priority,
  type Rules,
  signal,
  text,
} from './check-options.js';
import type { DeliverMiddleware, MessageContext } from './context.js';
import type { Channel } from './kinds.js';

/** Options of a command's handler, and of any subscriber. */
export interface HandleOptions<T = object> {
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
  /** Middleware for this handler alone, inside the bus's. */
  use?: readonly DeliverMiddleware[];
  /** Runs calls with equal keys one at a time, in order of arrival. Other keys do not wait. `this` is the owner. */
  key?(message: T & object, context: MessageContext): string | number;
  /** Aborts a call that is running or waiting when the next one of its key arrives. */
  latest?: boolean;
}

export const HANDLE: Rules = {
  channel,
  keepAlive: flag,
  signal,
  timeoutMs: duration,
  fallback: flag,
  concurrency: count,
  name: text,
  use: [
    (value) => Array.isArray(value) && value.every((each?: DeliverMiddleware) => typeof each?.deliver === 'function'),
    'an array of middleware with a deliver function',
  ],
  key: callback,
  latest: flag,
};

/** A call that waits for a `schedule` option to decide. Only the first `run` or `skip` counts. */
export interface ScheduledCall<T = object> {
  readonly message: T;
  readonly context: MessageContext;
  readonly run: () => void;
  readonly skip: () => void;
}

/** Options of a subscriber to events or surveys of class `T`. */
export interface SubscribeOptions<T = object> extends HandleOptions<T> {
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
  /** For events: runs the last call of a burst, once its key has been quiet this long. The sender does not wait. */
  debounceMs?: number;
}

export const LISTEN: Rules = { channel, filter: callback, replay: flag, signal };
export const SUBSCRIBE: Rules = {
  ...HANDLE,
  ...LISTEN,
  priority,
  once: flag,
  evictAfter: count,
  schedule: callback,
  debounceMs: delay,
};

/** Options of `waitFor` and `stream` that pick the events. */
export interface ListenOptions<T = object> extends Pick<SubscribeOptions<T>, 'channel' | 'filter' | 'replay'> {
  /** Ends the wait or the stream when it aborts. */
  signal?: AbortSignal;
}

/** Options of `stream`. */
export interface StreamOptions<T = object> extends ListenOptions<T>, Pick<SubscribeOptions<T>, 'schedule'> {
  /** How many unread events are buffered. The default is 10,000. */
  limit?: number;
  /** Past the limit: throw a `QueueFullError` once the buffer has been read (the default), or forget the oldest. */
  overflow?: 'error' | 'drop-oldest';
}

export const STREAM: Rules = {
  ...LISTEN,
  schedule: callback,
  limit: count,
  overflow: [(value) => value === 'error' || value === 'drop-oldest', "'error' or 'drop-oldest'"],
};
