import type { EventAggregator } from '../index.js';
import { runningCallOf } from '../internal/sends.js';
import { onAbort } from '../internal/values.js';

/**
 * Resolves when a command's handler has settled, or the signal aborts. A request that is cancelled rejects at once, and
 * its handler runs on.
 */
export function handlerSettled(bus: EventAggregator, command: object, signal: AbortSignal): Promise<void> {
  const call = runningCallOf(bus, command);
  return new Promise((resolve) => {
    if (!call || signal.aborted) return resolve();
    const end = (): void => (unwatch(), resolve());
    const unwatch = onAbort(signal, end);
    call.onEnd(end);
  });
}
