import type { EventAggregator } from '../index.js';
import { pileUpWatchOf, scopeOf } from '../internal/scopes.js';
import type { Usage } from './pacing.js';

/** For the bus's whole tree. It reads no owner. */
export function weakUsage(bus: EventAggregator): Usage {
  return { ...scopeOf(bus).usage };
}

/** Silences the warning that weak subscribers pile up, until what it returns is called. */
export function muteLeakWarning(bus: EventAggregator): () => void {
  const watch = scopeOf(bus).root.part(pileUpWatchOf);
  watch.muted++;
  return () => void watch.muted--;
}
