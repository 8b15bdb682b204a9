import { reportFailure } from '../delivery/dispatch.js';
import { isThenable } from '../util/values.js';
import type { Wrapper } from './wrapper.js';

export const withFilter: Wrapper = (next, options) => {
  if (!options.filter) return next;
  return (call, subscriber) => {
    // A filter that throws has declined too.
    call.declined = true;
    const passed: unknown = options.filter!.call(subscriber.owner, call.message, call.context);
    if (isThenable(passed)) {
      passed.then(undefined, (error) => reportFailure(call, error));
      throw new TypeError(`The filter of ${call.name} returned a promise: decide at once, or in the handler.`);
    }
    // The filter may have ended the subscription, or sent a message that used up its `once`.
    call.declined = !passed || call.entry.ended;
    return call.declined ? undefined : next(call, subscriber);
  };
};
