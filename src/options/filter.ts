import { reportFailure } from '../delivery/dispatch.js';
import { isThenable } from '../util/values.js';
import type { Wrapper } from './wrapper.js';

export const withFilter: Wrapper = (next, options) => {
  if (!options.filter) return next;
  return (call, subscriber) => {
    let passed: unknown = false;
    try {
      const verdict: unknown = options.filter!.call(subscriber.owner, call.message, call.context);
      if (isThenable(verdict)) {
        verdict.then(undefined, (error) => reportFailure(call, error));
        throw new TypeError(`The filter of ${call.name} returned a promise: decide at once, or in the handler.`);
      }
      // The filter may have ended the subscription, or sent a message that used up its `once`.
      passed = verdict && !call.entry.ended;
    } finally {
      // A filter that throws has declined too.
      if (!passed) call.decline();
    }
    return passed ? next(call, subscriber) : undefined;
  };
};
