import { dispose } from '../features/dispose.js';
import { drain } from '../features/drain.js';
import type { Scope } from '../scopes/scope.js';
import { ignore } from '../util/values.js';
import { endOwned } from './adoption.js';
import { buses } from './buses.js';
import type { Container } from './internals.js';

/** Wraps a container's `dispose`, which marks it dead and then runs the disposers. */
export async function disposeContainer(container: Container, runDisposers: () => void | Promise<void>): Promise<void> {
  const scope = buses.get(container)?.scope;
  if (!scope) {
    endOwned(container);
    return runDisposers();
  }

  // Only a scope waits. What is left at the deadline is reported when the scope closes.
  const deadline = Date.now() + scope.settings.disposeTimeoutMs;
  const mustWait = (): boolean => !!scope.parent && scope.busy > 0 && Date.now() < deadline;
  const wait = (): Promise<void> => drain(scope, { timeoutMs: deadline - Date.now() }).catch(ignore);

  if (mustWait()) await wait();
  scope.closing = true;
  endUnbuilt(scope);
  try {
    await runDisposers();
  } finally {
    if (mustWait()) await wait();
    dispose(scope, scope.parent ? 'closed' : 'disposed');
  }
}

/** A dead container builds nothing, so a message for one of these is unheard, and is reported as that. */
function endUnbuilt(scope: Scope): void {
  for (const entry of scope.entries()) if (entry.traits.listing && !entry.strong && !entry.traits.standIn) entry.end();
}
