import { BusDisposedError, type EventAggregator, type Subscription } from '../index.js';
import { checkBus, checkOptions, type Rules, signal } from '../internal/checks.js';
import { collector, DEFAULT_BUDGET, requestCollections } from '../internal/collections.js';
import { attach, isDisposed, scopeOf } from '../internal/scopes.js';

/** The options of {@link reclaim}. */
export interface ReclaimOptions {
  /**
   * The share of wall time that forced collections may take, from 0 to 1. The default is 0.01. The lowest in use holds
   * for every bus of the thread, and 0 turns them off.
   */
  pauseBudget?: number;
  /** Stops it, like `unsubscribe`. */
  signal?: AbortSignal;
}

const RULES: Rules = {
  pauseBudget: [
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
    'a share of time from 0 to 1, such as 0.01',
  ],
  signal,
};

let hasWarned = false;

/**
 * Makes dropped owners fall silent under steady traffic even while their number does not grow: the bus sees to growth by
 * itself. It forces a full collection after a second, and then ever more rarely. Each pauses all of the thread's
 * JavaScript. It does nothing while the bus is idle, and keeps neither the bus nor the process alive.
 *
 * @returns What stops it. Disposing the bus does too.
 */
export function reclaim(bus: EventAggregator, options?: ReclaimOptions): Subscription {
  checkBus('reclaim()', bus);
  checkOptions('reclaim()', options, RULES);
  if (isDisposed(bus)) throw new BusDisposedError('reclaim() was given a bus that is disposed.');
  const { pauseBudget = DEFAULT_BUDGET } = options ?? {};
  const scope = scopeOf(bus);
  const stop = pauseBudget === 0 || canCollect() ? options?.signal : AbortSignal.abort();
  return attach(scope, stop, 'closed', () => requestCollections(scope, pauseBudget));
}

function canCollect(): boolean {
  if (collector()) return true;
  if (!hasWarned) {
    console.warn(
      'reclaim() cannot force a collection in this runtime, so it does nothing: dispose each owner when it is done, ' +
        'or give its subscriptions a signal.',
    );
  }
  hasWarned = true;
  return false;
}
