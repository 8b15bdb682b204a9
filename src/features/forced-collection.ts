// V8 marks the heap in steps, and whatever a WeakRef gives out between them survives that collection. So dropped owners
// that get steady traffic are never collected, but by a forced collection, which is one step.
// A bundle for browsers gets forced-collection.browser.ts in place of this file: see scripts/build.mjs.
import type { Part, Scope } from '../scopes/scope.js';
import { collector } from '../util/collector.js';
import { inThisContext, nodeModule } from '../util/platform.js';
import { WeakList } from '../util/weak-list.js';
import { sweep } from './collection.js';
import { Allowance, Demand } from './pacing.js';

export const DEFAULT_BUDGET = 0.01;

/** How long after a delivery it looks. In the delivery's own task, the owners that it has read cannot be collected. */
const DELAY_MS = 100;

// Taken now, and not from the globals, so that a test's fake timers neither count nor stop them.
const { setTimeout } = nodeModule<typeof import('node:timers')>('timers') ?? globalThis;
const now = (): number => process.uptime() * 1000;

interface Watch {
  readonly demand: Demand;
  /** The calls of `reclaim` that are running. */
  readonly requests: Set<{ readonly pauseBudget: number }>;
  isDue: boolean;
}

const watchOf: Part<Watch> = () => ({ demand: new Demand(now()), requests: new Set(), isDue: false });

// A collection serves every bus of this thread, so they share one timer and one allowance.
const requests = new WeakList<{ readonly pauseBudget: number }>();
const allowance = new Allowance();
const due: WeakRef<Scope>[] = [];

function budget(): number {
  const asked = requests.items().map(({ pauseBudget }) => pauseBudget);
  return asked.length ? Math.min(...asked) : DEFAULT_BUDGET;
}

/** After a delivery to weak owners: sees to a collection if one is wanted. Gives false if none can be forced. */
export function forceCollections(root: Scope): boolean {
  if (!globalThis.process?.uptime) return false;
  const watch = root.part(watchOf);
  const isWanted = watch.demand.read(root.usage);
  if (watch.isDue || !(isWanted || watch.requests.size)) return true;
  if (!budget() || !collector()) return false;
  watch.isDue = true;
  if (due.push(new WeakRef(root)) === 1) lookSoon();
  return true;
}

/** Has the bus collect without growth too, and holds all buses to this budget, until what it returns is called. */
export function requestCollections({ root }: Scope, pauseBudget: number): () => void {
  const request = { pauseBudget };
  const own = root.part(watchOf).requests.add(request);
  const forget = requests.add(request);
  root.usage.isWatched = true;
  return () => {
    own.delete(request);
    forget();
  };
}

// In the context of the import, so that no request's or transaction's is kept, or lent to the notices.
const lookSoon = inThisContext(() => void setTimeout(look, DELAY_MS).unref?.());

function look(): void {
  const roots = due.splice(0).flatMap((ref) => ref.deref() ?? []);
  const start = now();
  const wanting = roots.filter((root) => {
    const watch = root.part(watchOf);
    watch.isDue = false;
    root.usage.isWatched = true;
    return watch.demand.read(root.usage) || (watch.requests.size > 0 && watch.demand.isOverdue(start));
  });
  if (!wanting.length || !allowance.covers(budget(), start)) return;
  collector()!();
  allowance.spend(now() - start);
  for (const root of roots) {
    root.family().forEach(sweep);
    root.part(watchOf).demand.collected(root.usage, now());
  }
}
