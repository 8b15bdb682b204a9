import type { EventAggregator } from '../index.js';
import { retainedWatchersOf, scopeOf } from '../internal/scopes.js';

/** Calls back after a retained event is stored or forgotten, anywhere in the bus's tree. */
export function watchRetained(bus: EventAggregator, watcher: () => void): () => void {
  const own = (): void => watcher();
  const watchers = scopeOf(bus).root.part(retainedWatchersOf).add(own);
  return () => void watchers.delete(own);
}
