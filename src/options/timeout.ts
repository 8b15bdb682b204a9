import type { Call, Step } from '../delivery/call.js';
import { controllerOf } from '../delivery/signals.js';
import { TimeoutError } from '../messages/errors.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { startTimer } from '../util/platform.js';
import { isThenable } from '../util/values.js';
import type { Wrapper } from './wrapper.js';

/** A handler's `timeoutMs` and its sender's `handlerTimeoutMs`. Each attempt gets the whole time. */
export const withTimeout: Wrapper =
  (next, { timeoutMs = Infinity }) =>
  (call, subscriber) => {
    const limitMs = Math.min(timeoutMs, call.delivery.envelope.handlerTimeoutMs ?? Infinity);
    return limitMs === Infinity ? next(call, subscriber) : limit(next, call, subscriber, limitMs);
  };

function limit(next: Step, call: Call, subscriber: Subscriber, limitMs: number): unknown {
  // A context of its own, so that a retry starts with a signal that has not aborted.
  const outer = call.context;
  const context = call.renewContext(outer.attempt);
  let expire: (error: TimeoutError) => void;
  const stop = startTimer(limitMs, () => {
    const error = new TimeoutError(`${call.name} took longer than ${limitMs} ms on ${String(call.delivery)}.`);
    expire(error);
    controllerOf(context, call).abort(error);
  });
  // A call that was merely superseded, or whose owner was disposed, may still hold up its sender or a queue.
  call.onAbort(() => (call.waiter?.done ?? call.scope.state !== 'open') && stop());

  let attempt: Promise<unknown> | undefined;
  try {
    const result = next(call, subscriber);
    if (!isThenable(result)) return result;
    attempt = Promise.resolve(result);
  } finally {
    call.track().context = outer;
    if (!attempt) stop();
  }
  return new Promise((resolve, reject) => {
    expire = reject;
    // After a time-out neither does anything: that was the handler's one failure.
    void attempt.then(resolve, reject).then(stop);
  });
}
