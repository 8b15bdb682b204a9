import type { EventAggregator } from '../index.js';
import { scopeOf } from '../internal/scopes.js';
import { type LinkedList, onAbort } from '../internal/values.js';

/** An entry in a bus's list of pending work. Only a handler's call has `onEnd`. */
interface Work {
  readonly task: { readonly message: object; readonly ended?: boolean; onEnd?(hook: () => void): void };
}

/**
 * Resolves when a command's handler has settled, or the signal aborts. A request that is cancelled rejects at once, and
 * its handler runs on.
 */
export function handlerSettled(bus: EventAggregator, command: object, signal: AbortSignal): Promise<void> {
  const pending = scopeOf(bus).root.work as LinkedList<Work> | undefined;
  const call = pending?.values().find(({ task }) => task.message === command && !task.ended)?.task;
  return new Promise((resolve) => {
    if (!call?.onEnd || signal.aborted) return resolve();
    const end = (): void => (unwatch(), resolve());
    const unwatch = onAbort(signal, end);
    call.onEnd(end);
  });
}
