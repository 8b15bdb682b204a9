import { isThenable } from '../../messages/check-messages.js';
import type { Body } from '../../subscriptions/entry.js';
import type { Step } from '../call.js';
import { reportFailure } from '../notify.js';

export function withFilter(next: Step, { owner, options }: Body): Step {
  if (!options.filter) return next;
  return (call) => {
    // A filter that throws has declined too.
    call.declined = true;
    const passed: unknown = options.filter!.call(owner, call.message, call.context);
    if (isThenable(passed)) {
      passed.then(undefined, (error) => reportFailure(call, error));
      throw new TypeError(`The filter of ${call.name} returned a promise: decide at once, or in the handler.`);
    }
    // The filter may have ended the subscription, or sent a message that used up its `once`.
    call.declined = !passed || !call.entry.bucket;
    return call.declined ? undefined : next(call);
  };
}
