import type { Call, Step } from '../delivery/call.js';
import { notify } from '../delivery/dispatch.js';
import { Notice } from '../messages/kinds.js';
import { HandlerSlow } from '../messages/notices.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { isThenable } from '../util/values.js';
import type { Wrapper } from './wrapper.js';

/** The bus's `slowMs`. */
export const withSlowNotice: Wrapper = (next) => (call, subscriber) => {
  const { slowMs = Infinity } = call.scope.settings;
  // A slow subscriber of HandlerSlow would report itself for ever.
  return slowMs === Infinity || call.message instanceof Notice
    ? next(call, subscriber)
    : time(next, call, subscriber, slowMs);
};

function time(next: Step, call: Call, subscriber: Subscriber, slowMs: number): unknown {
  const started = performance.now();
  // A timer may fire a little early by this clock.
  const elapsed = (): number => Math.max(slowMs, performance.now() - started);
  const print = (what: string, ms: number): void =>
    console.warn('%s %s %d ms on %s.', call.name, what, Math.round(ms), String(call.delivery));
  let promise: Promise<unknown> | undefined;

  const report = (): void => {
    const soFar = elapsed();
    const totalMs = promise?.then(elapsed, elapsed) ?? Promise.resolve(soFar);
    if (notify(call.scope, new HandlerSlow(call.message, call.name, soFar, totalMs), call.delivery.parent)) return;
    print(promise ? 'is still running after' : 'took', soFar);
    if (promise) void totalMs.then((ms) => print('took', ms));
  };

  try {
    const result = next(call, subscriber);
    return isThenable(result) ? (promise = Promise.resolve(result)) : result;
  } finally {
    const leftMs = started + slowMs - performance.now();
    if (leftMs < 0) {
      report();
    } else if (promise) {
      const timer = setTimeout(report, leftMs);
      const stop = (): void => clearTimeout(timer);
      // A diagnostic is no reason for a process to stay alive. Browsers' timers have no such method.
      timer.unref?.();
      call.onAbort(stop);
      promise.then(stop, stop);
    }
  }
}
