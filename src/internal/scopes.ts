// The state of a bus, and the scope behind it, on which an entry point may build a feature of its own.
import { beforeDisposalOf } from '../container/dispose.js';
import { type EventAggregator, scopeOf as scopeFor } from '../event-aggregator.js';
import { type Scope, watchSubscriptions as watchScope } from '../scopes/scope.js';

export { attach } from '../features/attach.js';
export { retainedWatchersOf } from '../features/retained.js';
export type { Part, Scope } from '../scopes/scope.js';
export { isOwnedBy } from '../subscriptions/route.js';

export function scopeOf(bus: EventAggregator): Scope {
  return scopeFor(bus, 'This function');
}

export function isDisposed(bus: EventAggregator): boolean {
  return scopeOf(bus).state !== 'open';
}

/** Whether the disposal of this bus, an ancestor or their containers may have skipped or aborted a handler by now. */
export function isClosing(bus: EventAggregator): boolean {
  return scopeOf(bus).lineage.some(({ closing, state }) => closing ?? state !== 'open');
}

/** Whether somebody waits for this bus, or an ancestor, to be idle. */
export function isDraining(bus: EventAggregator): boolean {
  return scopeOf(bus).lineage.some(({ idleWatchers }) => idleWatchers?.size);
}

/** Calls back after a subscription of this bus or an ancestor has started or ended. */
export function watchSubscriptions(bus: EventAggregator, watcher: () => void): () => void {
  return watchScope(scopeOf(bus), () => watcher());
}

/**
 * Calls `hook` when the container of this bus or of an ancestor starts to be disposed, before any handler goes. The
 * disposal waits for its promise, for at most `disposeTimeoutMs`.
 */
export function beforeDisposal(bus: EventAggregator, hook: () => Promise<unknown> | undefined): () => void {
  const hooks = scopeOf(bus).part(beforeDisposalOf).add(hook);
  return () => void hooks.delete(hook);
}
