import type { Scope } from '../delivery/scope.js';
import { dispose } from '../delivery/verbs/dispose.js';
import { drain } from '../delivery/verbs/drain.js';
import { ignore } from '../delivery/waiter.js';
import { endOwned } from './adopt.js';
import { homes } from './homes.js';
import type { Container } from './internals.js';

/** Wraps a container's `dispose`, which marks it dead and then runs the disposers. */
export async function disposeContainer(container: Container, runDisposers: () => void | Promise<void>): Promise<void> {
  const scope = homes.get(container)?.bus.scope;
  if (!scope) {
    endOwned(container);
    return runDisposers();
  }

  // Only a scope waits. What is left at the deadline is reported when the scope closes.
  const deadline = Date.now() + scope.cover.settings.disposeTimeoutMs;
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
  for (const entry of scope.family().flatMap((each) => each.entries()))
    if (entry.listing && !entry.body && !entry.standing.standIn) entry.end();
}
