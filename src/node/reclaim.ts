import { BusDisposedError, type EventAggregator, type Subscription } from '../index.js';
import { checkBus, checkOptions, type Rules, signal } from '../internal/checks.js';
import { collector } from '../internal/collector.js';
import { onAbort, textOf } from '../internal/values.js';
import { Allowance, Demand } from './pacing.js';
import { muteLeakWarning, weakUsage } from './weak-usage.js';

/** The options of {@link reclaim}. */
export interface ReclaimOptions {
  /** The share of wall time that forced collections may take, from 0 to 1. The default is 0.01. The lowest in use holds. */
  pauseBudget?: number;
  /** Stops it, like `unsubscribe`. */
  signal?: AbortSignal;
}

interface Watch {
  readonly bus: EventAggregator;
  readonly pauseBudget: number;
  readonly demand: Demand;
  readonly unsubscribe: () => void;
}

const RULES: Rules = {
  pauseBudget: [
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
    'a share of time from 0 to 1, such as 0.01',
  ],
  signal,
};
const POLL_MS = 100;

// A collection serves every bus of this thread, so they share one timer and one allowance.
const watches = new Set<WeakRef<Watch>>();
const allowance = new Allowance();
let timer: NodeJS.Timeout | undefined;
let hasWarned = false;

/**
 * Makes dropped owners fall silent even under steady traffic, where V8's own collections never take them. It forces a
 * full collection when the bus's weak subscriptions have grown, and ever more rarely while they have not. Each pauses
 * all of the program's JavaScript. It does nothing while the bus is idle, and keeps neither the bus nor the process alive.
 *
 * @returns What stops it. Disposing the bus does too.
 */
export function reclaim(bus: EventAggregator, options?: ReclaimOptions): Subscription {
  checkBus('reclaim()', bus);
  checkOptions('reclaim()', options, RULES);
  if (bus.signal.aborted) throw new BusDisposedError('reclaim() was given a bus that is disposed.');

  const releases: (() => void)[] = [];
  const unsubscribe = (): void => {
    forget(reference);
    for (const release of releases.splice(0)) release();
  };
  const demand = new Demand(weakUsage(bus), performance.now());
  const watch: Watch = { bus, pauseBudget: options?.pauseBudget ?? 0.01, demand, unsubscribe };
  const reference = new WeakRef(watch);
  if (!options?.signal?.aborted && canCollect()) {
    watches.add(reference);
    timer ??= setInterval(poll, POLL_MS).unref();
    // Through this function the bus holds the watch, which so lasts exactly as long.
    releases.push(onAbort(bus.signal, () => watch.unsubscribe()));
    // Owners pile up between two pauses too, and the warning would only advise what is being done.
    if (watch.pauseBudget > 0) releases.push(muteLeakWarning(bus));
    if (options?.signal) releases.push(onAbort(options.signal, unsubscribe));
  }
  return {
    get active() {
      return watches.has(reference);
    },
    unsubscribe,
    [Symbol.dispose]: unsubscribe,
  };
}

function canCollect(): boolean {
  try {
    collector();
    return true;
  } catch (error) {
    if (!hasWarned) {
      console.warn(
        `reclaim() cannot force a collection, so it does nothing: ${textOf(error)} ` +
          'Dispose each owner when it is done, or give its subscriptions a signal.',
      );
    }
    hasWarned = true;
    return false;
  }
}

function forget(reference: WeakRef<Watch>): void {
  watches.delete(reference);
  if (watches.size > 0) return;
  clearInterval(timer);
  timer = undefined;
}

function poll(): void {
  for (const reference of watches) if (!reference.deref()) forget(reference);
  const live = [...watches].map((reference) => reference.deref()!);
  const now = performance.now();
  const wanted = live.filter(({ bus, demand }) => demand.read(weakUsage(bus), now));
  const share = live.reduce((lowest, { pauseBudget }) => Math.min(lowest, pauseBudget), 1);
  if (!allowance.covers(share, now) || wanted.length === 0) return;

  const start = performance.now();
  collector()();
  const end = performance.now();
  allowance.spend(end - start);
  for (const { demand } of live) demand.collected(end);
}
