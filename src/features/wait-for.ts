import { Waiter } from '../delivery/waiter.js';
import type { ListenOptions } from '../messages/handler-options.js';
import type { MessageType } from '../messages/message-type.js';
import type { AwaitOptions } from '../messages/options.js';
import type { Scope } from '../scopes/scope.js';
import { isThenable } from '../util/values.js';
import { subscribe } from './subscribe.js';

export function waitFor(scope: Scope, type: MessageType, options: ListenOptions & AwaitOptions = {}): Promise<unknown> {
  const { channel, filter, replay, timeoutMs } = options;
  const name = `waitFor(${type.name})`;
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
  const target = (message: object): void =>
    isThenable(message)
      ? waiter.reject(
          new TypeError(`${name} heard an event with a then method, which no promise can give: use subscribe().`),
        )
      : waiter.resolve(message);
  const declaration = { type, name, target, options: { channel, replay, filter: filter && passes } };
  subscribe(scope, undefined, [declaration], undefined, ([entry]) => {
    waiter.onDone(() => entry.end());
    entry.onEnd(() => waiter.done || waiter.reject(scope.disposedError(`finish ${name}`)));
  });
  return waiter.promise;
}
