import { startTimer } from '../util/platform.js';
import { keyOf } from './key.js';
import { defer } from './schedule.js';
import type { Wrapper } from './wrapper.js';

export const withDebounce: Wrapper = (next, options) => {
  if (options.debounceMs === undefined) return next;
  /** For each key, what drops the call that waits. */
  const pending = new Map<unknown, () => void>();
  return (call, subscriber) => {
    const key = keyOf(call, subscriber, options);
    const { later, run, skip } = defer(call, subscriber, next);
    const end = (decide: () => void): void => {
      stop();
      pending.delete(key);
      decide();
    };
    const drop = (): void => void (pending.get(key) === drop && end(skip));
    pending.get(key)?.();
    pending.set(key, drop);
    const stop = startTimer(options.debounceMs, () => end(run));
    later.onAbort(drop);
  };
};
