import { Waiter } from '../delivery/waiter.js';
import type { AwaitOptions } from '../messages/options.js';
import type { Scope } from '../scopes/scope.js';
import { workOf } from '../scopes/work.js';
import { soon } from '../util/platform.js';
import { classNameOf } from '../util/values.js';
import { queuedIn } from './queue.js';

function describePending(scope: Scope): string {
  const pending = workOf(scope).map(
    ({ task: { name, message }, waiting }) =>
      `${name} (${waiting ? 'waiting with' : 'running'} ${classNameOf(message)})`,
  );
  const queued = queuedIn(scope);
  if (pending.length > 10) pending.splice(10, Infinity, `${pending.length - 10} more`);
  if (queued) pending.push(`${queued} queued`);
  return pending.join(', ');
}

export function drain(scope: Scope, options: AwaitOptions = {}): Promise<void> {
  const waiter = new Waiter<void>();
  // A microtask later, since the handler that is on the stack, or has just ended, may yet start more.
  const check = (): void => soon(() => scope.busy || waiter.resolve());
  const drains = (scope.idleWatchers ??= new Set()).add(check);
  waiter.onDone(() => drains.delete(check));
  waiter.bound(options, () => `drain() gave up after ${options.timeoutMs} ms. Pending: ${describePending(scope)}.`);
  check();
  return waiter.promise;
}
