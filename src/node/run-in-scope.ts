import { AsyncLocalStorage } from 'node:async_hooks';
import { BusDisposedError, type EventAggregator } from '../index.js';
import { wrapBuilds } from '../internal/builds.js';
import { checkBus } from '../internal/checks.js';
import { isDisposed } from '../internal/scopes.js';
import { redirectSends } from './redirect.js';

/** The scopes of the enclosing calls of `runInScope`, innermost first. */
const scopes = new AsyncLocalStorage<readonly EventAggregator[] | undefined>();
const enclosing = (): readonly EventAggregator[] | undefined => scopes.getStore();

// A timer that a singleton's constructor starts would otherwise send on the scope of the first request.
wrapBuilds((build, perScope) => (perScope ? build() : scopes.run(undefined, build)));

/**
 * Runs `work` so that, in its async context, a send on an ancestor of `scope` is a send on `scope`. A singleton that
 * injected the root's bus then reaches the handlers of the current request. `enqueue` stays on the queue of the bus that
 * was called. Once the scope is disposed, a send is the ancestor's own again.
 *
 * @example
 * await runInScope(registerEventAggregator(child), () => orders.place(cart));
 */
export function runInScope<T>(scope: EventAggregator, work: () => T): T {
  checkBus('runInScope()', scope);
  if (typeof work !== 'function') {
    throw new TypeError('runInScope() needs a function that starts the work: runInScope(scope, () => serve()).');
  }
  if (isDisposed(scope)) {
    throw new BusDisposedError(
      'runInScope() was given a disposed scope: open a new one for this work, and dispose it after the work has ended.',
    );
  }
  redirectSends(scope, enclosing);
  // A loop that starts each round from the last one's context must not pile up its scopes.
  const outer = enclosing()?.filter((each) => each !== scope && !isDisposed(each)) ?? [];
  return scopes.run([scope, ...outer], work);
}
