import type { Channel } from './kinds.js';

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
  /** Counts from 1, under `retry`, JetStream or the outbox. */
  readonly attempt?: number;
  /** Aborts on this handler's time-out, with the sender's signal or time-out, and when its owner or the bus is disposed. */
  readonly signal: AbortSignal;
  /** Keeps every handler that has not started from starting. */
  stopPropagation(this: void): void;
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

/** The half of middleware that wraps handlers, and all that the `use` option takes. */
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
