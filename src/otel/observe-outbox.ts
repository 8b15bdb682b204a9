import { type BatchObservableCallback, type MeterProvider, metrics } from '@opentelemetry/api';
import type { HandlerStatus, Outbox } from '../durable/index.js';
import type { Subscription } from '../index.js';
import { refuse } from '../internal/checks.js';
import { LIBRARY } from './durations.js';

const GAUGES: [name: string, unit: string, description: string, read: (status: HandlerStatus) => number][] = [
  ['outbox.waiting', '{event}', 'Events that are stored and not finished.', ({ waiting }) => waiting],
  ['outbox.dead', '{event}', 'Dead letters.', ({ dead }) => dead],
  ['outbox.oldest', 's', 'The age of the oldest waiting event.', ({ oldestMs }) => oldestMs / 1000],
  ['outbox.stalled', '', '1 if events are due and make no progress, else 0.', ({ stalled }) => Number(stalled)],
];

/** How often it looks whether an SDK has been started. */
const LOOK_MS = 1000;

/**
 * Reports an outbox's `status()` to OpenTelemetry, at each collection: the gauges `outbox.waiting`, `outbox.dead`,
 * `outbox.oldest` and `outbox.stalled`, with the attribute `handler`. The figures are those of all replicas together.
 * The SDK may be started before or after this call. Unsubscribe before closing the outbox.
 */
export function observeOutbox(outbox: Pick<Outbox<unknown>, 'status'>): Subscription {
  if (typeof outbox?.status !== 'function') refuse('observeOutbox()', outbox, 'an outbox, and await openOutbox()');
  let asking: Promise<HandlerStatus[]> | undefined;
  // Collections share a question, so that they do not pile up on a slow database.
  const status = (): Promise<HandlerStatus[]> => (asking ??= outbox.status().finally(() => (asking = undefined)));

  let provider = metrics.getMeterProvider();
  let remove: (() => void) | undefined = addGauges(provider, status);
  // A meter that was taken before the SDK started stays a no-op for good, and nothing tells of the start.
  const timer = setInterval(() => {
    if (provider === metrics.getMeterProvider()) return;
    remove?.();
    remove = addGauges((provider = metrics.getMeterProvider()), status);
  }, LOOK_MS).unref();

  const unsubscribe = (): void => {
    clearInterval(timer);
    remove?.();
    remove = undefined;
  };
  return {
    get active() {
      return !!remove;
    },
    unsubscribe,
    [Symbol.dispose]: unsubscribe,
  };
}

/** Gives what removes them. */
function addGauges(provider: MeterProvider, status: () => Promise<HandlerStatus[]>): () => void {
  const meter = provider.getMeter(LIBRARY);
  const gauges = GAUGES.map(([name, unit, description]) => meter.createObservableGauge(name, { unit, description }));
  const observe: BatchObservableCallback = async (result) => {
    for (const each of await status())
      GAUGES.forEach(([, , , read], at) => result.observe(gauges[at], read(each), { handler: each.handler }));
  };
  meter.addBatchObservableCallback(observe, gauges);
  return () => meter.removeBatchObservableCallback(observe, gauges);
}
