// Middleware may call a handler again while an attempt that timed out is still running. With a mailbox that would break
// the limit, so the new attempt waits for the old one.
import { type Call, enter, type Step } from '../delivery/call.js';
import { isThenable } from '../util/values.js';
import { mayAttempt } from './middleware.js';
import { waitThen } from './waiting.js';
import type { Wrapper } from './wrapper.js';

/** The handler's own promise, while that has not settled. */
export const unsettledOf = new WeakMap<Call, Promise<unknown>>();

/** Outside the time-out, whose time starts when the handler does. */
export const withOneAttempt: Wrapper = (next, options) => {
  if (!options.concurrency && !options.key) return next;
  const step: Step = (call, subscriber) => {
    const unsettled = unsettledOf.get(call);
    if (!unsettled) return next(call, subscriber);
    return waitThen(
      call,
      (wake) => void unsettled.then(wake),
      () => mayAttempt(call, true) && enter(call, step, subscriber),
    );
  };
  return step;
};

/** Inside the time-out: notes the handler's own promise. */
export const withUnsettled: Wrapper = (next, options) => {
  if (!options.concurrency && !options.key) return next;
  return (call, subscriber) => {
    const result = next(call, subscriber);
    // Only a time-out or middleware can end a call before its handler has settled.
    const limit =
      options.timeoutMs ?? options.use ?? call.delivery.envelope.handlerTimeoutMs ?? call.scope.settings.deliver;
    if (limit === undefined || !isThenable(result)) return result;
    const promise = Promise.resolve(result);
    const clear = (): void => void unsettledOf.delete(call);
    unsettledOf.set(call, promise.then(clear, clear));
    return promise;
  };
};
