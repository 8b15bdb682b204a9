import { nameOf } from '../../messages/kinds.js';
import type { AwaitOptions, ListenOptions } from '../../messages/options.js';
import { disposedError, type Scope } from '../scope.js';
import { subscribe } from '../subscribe.js';
import { Waiter } from '../waiter.js';

export function waitFor(scope: Scope, key: object, options: ListenOptions & AwaitOptions = {}): Promise<unknown> {
  const { channel, filter, replay, timeoutMs } = options;
  const name = `waitFor(${nameOf(key)})`;
  const waiter = new Waiter();
  scope.assertOpen(`call ${name}`);
  waiter.bound(options, () => `${name} heard nothing within its timeoutMs of ${timeoutMs}.`);
  if (waiter.done) return waiter.promise;

  const passes: ListenOptions['filter'] = (message, context) => {
    try {
      return filter!(message, context);
    } catch (error) {
      waiter.reject(error);
      return false;
    }
  };
  const target = (message: object): void => waiter.resolve(message);
  const declaration = { key, name, target, options: { channel, replay, filter: filter && passes } };
  subscribe(scope, undefined, [declaration], undefined, ([entry]) => {
    waiter.onDone(() => entry.end());
    entry.onEnd(() => waiter.done || waiter.reject(disposedError(`finish ${name}`)));
  });
  return waiter.promise;
}
