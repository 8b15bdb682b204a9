import { cleanups } from './finalizers.js';
import type { Registry } from './registry.js';

interface Tally {
  count: number;
}

// Fields and not a WeakMap, since a scope may be reached through a reactive proxy.
type Counted = Registry & { weakOwn?: Tally; weakTotal?: Tally };

/** The weak subscriptions of a root and all its scopes. They are counted from the first call on. */
export function countWeak(root: Counted): number {
  if (!root.weakTotal) {
    root.weakTotal = { count: 0 };
    root.onWeak = add;
    for (const each of root.family()) add(each, each.entries().filter(({ ref }) => ref).length);
  }
  return root.weakTotal.count;
}

function add(registry: Counted, change: number): void {
  const total = registry.root.weakTotal!;
  total.count += change;
  if (!registry.parent) return;
  // A scope that is dropped without being disposed never ends its subscriptions.
  if (!registry.weakOwn) cleanups.register(registry, subtraction(total, (registry.weakOwn = { count: 0 })));
  registry.weakOwn.count += change;
}

// A function of its own, so that the closure cannot see the scope.
const subtraction = (total: Tally, own: Tally) => (): void => void (total.count -= own.count);
