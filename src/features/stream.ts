import { fullError } from '../messages/errors.js';
import type { StreamOptions } from '../messages/handler-options.js';
import type { MessageType } from '../messages/message-type.js';
import type { MessageStream, Subscription } from '../messages/results.js';
import type { Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { subscriptionOf } from '../subscriptions/subscription.js';
import { Fifo } from '../util/fifo.js';
import { subscribe } from './subscribe.js';

interface Observer {
  next?(message: object): void;
  complete?(): void;
}

/** Subscribes, and tells `opened` of the entry before any message. Without an entry the signal had already aborted. */
type Listen = (target: (message: object) => void, opened: (entry: Entry | undefined) => void) => Entry[];

export function stream(scope: Scope, type: MessageType, options: StreamOptions = {}): MessageStream<object> {
  const { limit = 10_000, overflow, ...rest } = options;
  const name = `stream(${type.name})`;
  const listen: Listen = (target, opened) =>
    subscribe(scope, undefined, [{ type, name, target, options: rest }], undefined, ([entry]) => opened(entry));

  // An observer takes each event as it comes, so it needs no buffer.
  const observable = {
    subscribe(observer: Observer): Subscription {
      let wanted = true;
      const complete = (): void => void (wanted && observer.complete?.());
      const [entry] = listen(
        (message) => observer.next?.(message),
        (opened) => (opened ? opened.onEnd(complete) : complete()),
      );
      const end = (): void => {
        wanted = false;
        entry?.end();
      };
      return subscriptionOf([{ active: true, end }]);
    },
  };
  return {
    [Symbol.asyncIterator]: () => iterate(listen, name, limit, overflow === 'drop-oldest'),
    [(Symbol as { observable?: symbol }).observable ?? '@@observable']: () => observable,
    '@@observable': () => observable,
  } as MessageStream<object>;
}

function iterate(listen: Listen, name: string, limit: number, dropOldest: boolean): AsyncIterableIterator<object> {
  const DONE = { done: true, value: undefined } as const;
  const readers = new Fifo<(result: IteratorResult<object>) => void>();
  let buffer = new Fifo<object>();
  let failure: Error | undefined;
  let entry: Entry | undefined;

  listen(
    (message) => {
      if (readers.size) return readers.shift()!({ done: false, value: message });
      if (buffer.size >= limit && dropOldest) buffer.shift();
      if (buffer.size < limit) return buffer.push(message);
      failure = fullError(`The buffer of ${name}`, limit, message, 'limit');
      entry!.end();
    },
    (opened) => {
      (entry = opened)?.onEnd(() => {
        while (readers.size) readers.shift()!(DONE);
      });
    },
  );

  return {
    next() {
      if (buffer.size) return Promise.resolve({ done: false, value: buffer.shift()! });
      if (entry?.ended === false) return new Promise((resolve) => readers.push(resolve));
      const error = failure;
      failure = undefined;
      return error ? Promise.reject(error) : Promise.resolve(DONE);
    },
    return() {
      entry?.end();
      buffer = new Fifo();
      failure = undefined;
      return Promise.resolve(DONE);
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
