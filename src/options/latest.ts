import type { Call } from '../delivery/call.js';
import { abortError } from '../util/platform.js';
import { keyOf } from './key.js';
import { currentOf } from './schedule.js';
import type { Wrapper } from './wrapper.js';

export const withLatest: Wrapper = (next, options) => {
  if (!options.latest) return next;
  const newest = new Map<unknown, Call>();
  return (call, subscriber) => {
    const key = keyOf(call, subscriber, options);
    // A debounced call has handed over to a later one.
    const known = newest.get(key);
    const earlier = known && currentOf(known);
    newest.set(key, call);
    call.onEnd(() => newest.get(key) === call && newest.delete(key));
    if (earlier) {
      const reason = abortError(`${call.name} got a newer ${String(call.delivery)}.`);
      // A command has no other handler, so its sender need not wait for this one to stop.
      if (earlier.delivery.verb === 'request') earlier.waiter!.abort(reason);
      earlier.abort(reason);
    }
    return next(call, subscriber);
  };
};
