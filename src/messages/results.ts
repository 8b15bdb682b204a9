declare global {
  // For users whose `lib` lacks it.
  interface SymbolConstructor {
    readonly dispose: unique symbol;
  }
}

/** Ends a subscription. Keeping it does not keep the owner alive, and dropping it does not end anything. */
export interface Subscription {
  /** False once it has ended, in whatever way. */
  readonly active: boolean;
  /** Ends it. It is bound, and harmless to call again. */
  unsubscribe(this: void): void;
  /** The same as `unsubscribe`, for `using`. */
  [Symbol.dispose](): void;
}

/** Ends a suspension. Only the first call of either counts. */
export interface SuspendHandle {
  /** Delivers what it held, at once and in order, unless another suspension holds it too. */
  resume(this: void): void;
  /** Throws away what was sent while it lasted. */
  discard(this: void): void;
}

/**
 * The events of a class, for `for await` and for RxJS's `from()`. The first loop gets what was sent since `stream()` was
 * called. Any other loop or observer starts from its own beginning. Each unsubscribes however it ends. It ends without an error when its signal aborts or the bus is disposed.
 */
export interface MessageStream<T> extends AsyncIterable<T> {
  [Symbol.asyncIterator](): AsyncIterableIterator<T>;
}

/** What a bus and the scopes below it are doing, as plain JSON. It keeps nothing alive. */
export interface BusSnapshot {
  /** In order of subscription. */
  subscriptions: {
    /** The name of the class. */
    message: string;
    handler: string;
    /** The kind of the message. A notice is an event. */
    kind: 'event' | 'command' | 'survey';
    /** `null` for none, `'*'` for `ANY_CHANNEL`, and text for any other symbol. */
    channel: string | number | null;
    priority: number;
    /** Whether it ends when its owner is collected. */
    weak: boolean;
  }[];
  /** The handlers whose promises have not settled, oldest first. */
  running: { message: string; handler: string; elapsedMs: number }[];
  /** How many events wait in a queue. */
  queued: number;
  /** How many events a suspension holds. */
  held: number;
}
