import { report } from '../delivery/dispatch.js';
import { dispose } from '../features/dispose.js';
import { drain } from '../features/drain.js';
import { HandlerFailed } from '../messages/notices.js';
import type { Part, Scope } from '../scopes/scope.js';
import { startTimer } from '../util/platform.js';
import { classNameOf, ignore } from '../util/values.js';
import { endOwned } from './adoption.js';
import { buses, busesAbove } from './buses.js';
import type { Container, Disposable } from './internals.js';

/** What other entry points do first when a scope's container, or an ancestor's, is disposed. */
export const beforeDisposalOf: Part<Set<() => Promise<unknown> | undefined>> = () => new Set();

/** Takes the place of a container's `dispose`. */
export async function disposeContainer(container: Container): Promise<void> {
  const scope = buses.get(container)?.scope;
  if (!scope) {
    endOwned(container);
    return runDisposers(container);
  }

  const deadline = Date.now() + scope.settings.disposeTimeoutMs;
  const left = (): number => Math.max(0, deadline - Date.now());
  // Only a scope waits. What is left at the deadline is reported when the scope closes.
  const mustWait = (): boolean => !!scope.parent && scope.busy > 0 && left() > 0;
  const wait = (): Promise<void> => drain(scope, { timeoutMs: left() }).catch(ignore);

  const first = scope
    .family()
    .flatMap((each) => [...(each.find(beforeDisposalOf) ?? [])].flatMap((hook) => hook() ?? []));
  if (first.length) await settled(first, left());
  if (mustWait()) await wait();
  scope.closing = true;
  endUnbuilt(scope);
  try {
    await runDisposers(container);
  } finally {
    if (mustWait()) await wait();
    dispose(scope, scope.parent ? 'closed' : 'disposed');
  }
}

/**
 * As tsyringe does, but that starts no disposer after one that throws, and waits for none after one that rejects. This
 * rejects with the first error too, and reports the others.
 */
async function runDisposers(container: Container): Promise<void> {
  const scope = busesAbove(container)[0]?.scope;
  const errors: unknown[] = [];
  const run = async (instance: Disposable): Promise<void> => {
    try {
      await instance.dispose();
    } catch (error) {
      if (errors.push(error) > 1 && scope)
        report(scope, new HandlerFailed(instance, `${classNameOf(instance)}.dispose`, error));
    }
  };
  container.disposed = true;
  const running = [];
  // Not a copy of the set, since an owner that an earlier disposer disposes leaves it.
  for (const instance of container.disposables) running.push(run(instance));
  await Promise.all(running);
  // What is left was called by hand. The wait has a limit, since such a disposer may be awaiting this disposal.
  if (container.runningDisposers?.size && scope)
    await settled(container.runningDisposers, scope.settings.disposeTimeoutMs);
  if (errors.length) throw errors[0];
}

/** Resolves when all have settled, or the time is up. */
function settled(promises: Iterable<Promise<unknown>>, limitMs: number): Promise<void> {
  return new Promise((resolve) => {
    const stop = startTimer(limitMs, resolve);
    void Promise.allSettled(promises).then(stop).then(resolve);
  });
}

/** A dead container builds nothing, so a message for one of these is unheard, and is reported as that. */
function endUnbuilt(scope: Scope): void {
  for (const entry of scope.entries()) if (entry.traits.listing && !entry.strong && !entry.traits.standIn) entry.end();
}
