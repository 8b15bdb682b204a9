import { Context } from '../delivery/call.js';
import { startTimer } from '../util/platform.js';
import { keyOf } from './key.js';
import { withSchedule } from './schedule.js';
import type { Wrapper } from './wrapper.js';

export const withDebounce: Wrapper = (next, options, entries) => {
  if (options.debounceMs === undefined) return next;
  /** For each key, what drops the call that waits. */
  const pending = new Map<unknown, () => void>();
  const scheduled = withSchedule(
    next,
    {
      schedule({ context, run, skip }) {
        const call = Context.callOf(context);
        const { key } = call.more;
        const end = (decide: () => void): void => {
          stop();
          pending.delete(key);
          decide();
        };
        const drop = (): void => void (pending.get(key) === drop && end(skip));
        pending.get(key)?.();
        pending.set(key, drop);
        const stop = startTimer(options.debounceMs, () => end(run));
        call.onAbort(drop);
      },
    },
    entries,
  );
  return (call, subscriber) => {
    keyOf(call, subscriber, options);
    return scheduled(call, subscriber);
  };
};
