import type { Store } from './stores/store.js';

/** How an outbox's time differs from its database's. Only `testOutbox` makes it differ. */
export class Clock {
  /** A test moves time by making the rows older, and adds the same here. */
  aheadMs = 0;
  /** How much time has really passed while the database's clock stood still. */
  stoppedMs = (): number => 0;
}

const clocks = new WeakMap<Store<unknown>, Clock>();

/** It belongs to the store, so that a test can restart an outbox without going back in time. */
export function clockOf(store: Store<unknown>): Clock {
  if (!clocks.has(store)) clocks.set(store, new Clock());
  return clocks.get(store)!;
}
