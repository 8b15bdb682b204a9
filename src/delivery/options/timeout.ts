import { isThenable } from '../../messages/check-messages.js';
import { TimeoutError } from '../../messages/errors.js';
import type { Body } from '../../subscriptions/entry.js';
import type { Step } from '../call.js';
import { Context } from '../context.js';
import { describe } from '../unheard.js';
import { startTimer } from '../waiter.js';

/** A handler's `timeoutMs` and its sender's `handlerTimeoutMs`. Each attempt gets the whole time. */
export function withTimeout(next: Step, { options }: Body): Step {
  return (call) => {
    const limitMs = Math.min(options.timeoutMs ?? Infinity, call.delivery.handlerTimeoutMs ?? Infinity);
    if (limitMs === Infinity) return next(call);

    // A context of its own, so that a retry starts with a signal that has not aborted.
    const outer = call.context;
    const context = (call.context = new Context(call));
    let expire: (error: TimeoutError) => void;
    const stop = startTimer(limitMs, () => {
      const error = new TimeoutError(`${call.name} took longer than ${limitMs} ms on ${describe(call.delivery)}.`);
      expire(error);
      Context.abort(context, error);
    });
    call.onAbort((reason) => {
      stop();
      Context.abort(context, reason);
    });

    let attempt: Promise<unknown> | undefined;
    try {
      const result = next(call);
      if (!isThenable(result)) return result;
      attempt = Promise.resolve(result);
    } finally {
      call.context = outer;
      if (!attempt) stop();
    }
    return new Promise((resolve, reject) => {
      expire = (error) => {
        (call.lingering ??= []).push(attempt);
        reject(error);
      };
      // After a time-out neither does anything: that was the handler's one failure.
      void attempt.then(resolve, reject).then(stop);
    });
  };
}
