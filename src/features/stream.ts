import { PRIVATE } from '../decorators/declaration.js';
import { fullError } from '../messages/errors.js';
import type { StreamOptions } from '../messages/handler-options.js';
import type { MessageType } from '../messages/message-type.js';
import type { MessageStream, Subscription } from '../messages/results.js';
import type { Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { subscriptionOf } from '../subscriptions/subscription.js';
import { LinkedList } from '../util/linked-list.js';
import { subscribe } from './subscribe.js';

interface Observer {
  next?(message: object): void;
  complete?(): void;
}

const DONE = { done: true, value: undefined } as const;

/** The events that one loop has yet to read. */
class StreamBuffer {
  /** Unset if the stream's signal had aborted before it could subscribe. */
  entry?: Entry;
  private events = new LinkedList<object>();
  private failure?: Error;
  private readonly readers = new LinkedList<(result: IteratorResult<object>) => void>();

  constructor(
    private readonly name: string,
    private readonly limit: number,
    private readonly dropsOldest: boolean,
  ) {}

  add(message: object): void {
    const { events, readers, limit } = this;
    if (readers.size) return readers.shift()({ done: false, value: message });
    if (events.size >= limit && this.dropsOldest) events.shift();
    if (events.size < limit) return void events.add(message);
    this.failure = fullError(`The buffer of ${this.name}`, limit, message, 'limit');
    this.entry!.end();
  }

  drop(): void {
    this.entry?.end();
    this.events = new LinkedList();
    this.failure = undefined;
  }

  /** From now on it is a subscriber like any other. */
  iterate(): AsyncIterableIterator<object> {
    const { entry, readers } = this;
    entry?.onEnd(() => {
      while (readers.size) readers.shift()(DONE);
    });
    entry?.wake();
    const iterator: AsyncIterableIterator<object> = {
      next: () => this.next(),
      return: () => (this.drop(), Promise.resolve(DONE)),
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  private next(): Promise<IteratorResult<object>> {
    const { events, failure } = this;
    if (events.size) return Promise.resolve({ done: false, value: events.shift() });
    if (this.entry?.ended === false) return new Promise((resolve) => this.readers.add(resolve));
    this.failure = undefined;
    return failure ? Promise.reject(failure) : Promise.resolve(DONE);
  }
}

export function stream(scope: Scope, type: MessageType, given: StreamOptions = {}): MessageStream<object> {
  const { limit = 10_000, overflow, ...options } = given;
  const name = `stream(${type.name})`;

  /** The buffer owns its subscription, so that a stream which is dropped unread is collected. */
  const startBuffer = (): StreamBuffer => {
    const buffer = new StreamBuffer(name, limit, overflow === 'drop-oldest');
    const declaration = { type, name, target: 'add', options: { ...options, [PRIVATE]: { dormant: true } } };
    subscribe(scope, buffer, [declaration], undefined, ([entry]) => (buffer.entry = entry));
    return buffer;
  };
  let early: StreamBuffer | undefined = startBuffer();

  // An observer takes each event as it comes, so it needs no buffer.
  const observable = {
    subscribe(observer: Observer): Subscription {
      early?.drop();
      early = undefined;
      let wanted = true;
      const complete = (): void => void (wanted && observer.complete?.());
      const declaration = { type, name, target: (message: object) => observer.next?.(message), options };
      const [entry] = subscribe(scope, undefined, [declaration], undefined, ([opened]) =>
        opened ? opened.onEnd(complete) : complete(),
      );
      const end = (): void => {
        wanted = false;
        entry?.end();
      };
      return subscriptionOf([{ active: true, end }]);
    },
  };
  return {
    [Symbol.asyncIterator]() {
      const buffer = early ?? startBuffer();
      early = undefined;
      return buffer.iterate();
    },
    [(Symbol as { observable?: symbol }).observable ?? '@@observable']: () => observable,
    '@@observable': () => observable,
  } as MessageStream<object>;
}
