import { ensure } from './values.js';

// One listener serves all who wait on a signal, since Node warns of a leak at the eleventh.
const waiting = new WeakMap<AbortSignal, Set<() => void>>();

function notify(event: Event): void {
  for (const action of waiting.get(event.target as AbortSignal)!) action();
}

/** Calls `action` when the signal aborts. The caller must call what this returns, whether it aborted or not. */
export function onAbort(signal: AbortSignal, action: () => void): () => void {
  const actions = ensure(waiting, signal, () => new Set());
  if (!actions.size) signal.addEventListener('abort', notify);
  actions.add(action);
  return () => {
    actions.delete(action);
    if (!actions.size) signal.removeEventListener('abort', notify);
  };
}
