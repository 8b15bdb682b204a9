import { classNameOf } from '../../messages/kinds.js';
import type { AwaitOptions } from '../../messages/options.js';
import type { Scope } from '../scope.js';
import { Waiter } from '../waiter.js';
import { workOf } from '../work.js';
import { queuedIn } from './inspect.js';

function describePending(scope: Scope): string {
  const pending = workOf(scope).map(
    ({ name, message, waiting }) => `${name} (${waiting ? 'waiting with' : 'running'} ${classNameOf(message)})`,
  );
  const queued = queuedIn(scope);
  if (pending.length > 10) pending.splice(10, Infinity, `${pending.length - 10} more`);
  if (queued) pending.push(`${queued} queued`);
  return pending.join(', ');
}

export function drain(scope: Scope, options: AwaitOptions = {}): Promise<void> {
  const waiter = new Waiter<void>();
  // A microtask later, since the handler that is on the stack, or has just ended, may yet start more.
  const check = (): void => void Promise.resolve().then(() => scope.busy || waiter.resolve());
  const drains = (scope.drains ??= new Set()).add(check);
  waiter.onDone(() => drains.delete(check));
  waiter.bound(options, () => `drain() gave up after ${options.timeoutMs} ms. Pending: ${describePending(scope)}.`);
  check();
  return waiter.promise;
}
