import {
  ANY_CHANNEL,
  type Channel,
  type EventAggregator,
  HandlerFailed,
  type MessageClass,
  type Middleware,
  Notice,
  type Verb,
} from '../index.js';
import { withPrivate } from '../internal/handlers.js';
import { useAt } from '../internal/sends.js';

/** One send, with the `id` and `metadata` that middleware left it with. */
export interface RecordedSend {
  readonly message: object;
  readonly verb: Verb;
  readonly id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: Readonly<Record<string, string>>;
}

type Send = Parameters<NonNullable<Middleware['send']>>[0];

function copyOf({ message, verb, id, channel, metadata }: Send): RecordedSend {
  return { message, verb, id, channel, metadata: { ...metadata } };
}

/** What {@link record} has seen. Its lists are live, and its functions are bound, so it can be destructured. */
export interface Recording {
  /** Every event, command and survey that was sent, in the order of the calls, delivered or not. No notices. */
  readonly all: readonly object[];
  /** The same sends as `all`, each with its verb and options. */
  readonly sends: readonly RecordedSend[];
  /** The failures that no caller awaited. They come here in place of `console.error`. */
  readonly failures: readonly HandlerFailed[];
  /** The recorded instances of a class and its subclasses. It may be a notice, such as `Undelivered`. */
  of<T extends object>(this: void, type: MessageClass<T>): T[];
  /** Forgets what was recorded, and goes on recording. */
  clear(this: void): void;
  /** Stops recording, and keeps what was recorded. */
  stop(this: void): void;
  /** The same as `stop`, for `using`. */
  [Symbol.dispose](): void;
}

/**
 * Records what is sent on a bus and in the scopes below it, and keeps all of it until `clear()`.
 *
 * It subscribes to notices alone, so an event that nobody hears is still `Undelivered`, and `required`,
 * `hasSubscribers`, fallbacks and `whileSubscribed` behave as they do without it. It records through middleware, and so
 * misses a send that an earlier middleware stops.
 */
export function record(bus: EventAggregator): Recording {
  if (typeof (bus as Partial<EventAggregator> | undefined)?.use !== 'function') {
    throw new TypeError('record() needs a bus: pass an EventAggregator, such as container.resolve(EventAggregator).');
  }
  const all: object[] = [];
  const notices: Notice[] = [];
  const failures: HandlerFailed[] = [];
  const sends: RecordedSend[] = [];
  const recorded = new WeakMap<Send, RecordedSend>();

  const subscriptions = [
    bus.use({
      send(send, next) {
        const copy = copyOf(send);
        recorded.set(send, copy);
        all.push(send.message);
        sends.push(copy);
        return next();
      },
    }),
    // Later middleware, such as a scope's, may still give the send an id or metadata.
    useAt(bus, 'innermost', {
      send(send, next) {
        const copy = recorded.get(send);
        if (copy) Object.assign(copy, copyOf(send));
        return next();
      },
    }),
    // A subscriber and not a mere watcher, since that is what keeps failures from the console.
    bus.subscribe(
      Notice,
      (notice) => {
        notices.push(notice);
        if (notice instanceof HandlerFailed) failures.push(notice);
      },
      // First, so that no stopPropagation() hides a notice.
      withPrivate({ name: 'record()', channel: ANY_CHANNEL }, { place: 'first' }),
    ),
  ];
  const stop = (): void => subscriptions.forEach((subscription) => subscription.unsubscribe());

  return {
    all,
    sends,
    failures,
    of<T extends object>(type: MessageClass<T>): T[] {
      if (typeof type !== 'function' || !type.prototype) {
        throw new TypeError('of() needs a message class: pass the class itself, as in of(OrderPlaced).');
      }
      const isNotice = type.prototype === Notice.prototype || type.prototype instanceof Notice;
      return (isNotice ? notices : all).filter((message): message is T => message instanceof type);
    },
    clear() {
      all.length = sends.length = notices.length = failures.length = 0;
    },
    stop,
    [Symbol.dispose]: stop,
  };
}
