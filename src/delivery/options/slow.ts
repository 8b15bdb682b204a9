import { isThenable } from '../../messages/check-messages.js';
import { Notice } from '../../messages/kinds.js';
import { HandlerSlow } from '../../messages/notices.js';
import type { Step } from '../call.js';
import { notify } from '../notify.js';

/** The bus's `slowMs`. */
export function withSlowNotice(next: Step): Step {
  return (call) => {
    const { slowMs = Infinity } = call.scope.cover.settings;
    // A slow subscriber of HandlerSlow would report itself for ever.
    if (slowMs === Infinity || call.message instanceof Notice) return next(call);
    const started = performance.now();
    const elapsed = (): number => performance.now() - started;
    // A timer may fire a little early by this clock.
    const report = (): void =>
      void notify(call.scope, new HandlerSlow(call.message, call.name, Math.max(slowMs, elapsed())), call.parent);

    let result;
    try {
      result = next(call);
      return isThenable(result) ? (result = Promise.resolve(result)) : result;
    } finally {
      if (elapsed() > slowMs) {
        report();
      } else if (result instanceof Promise) {
        const timer = setTimeout(report, slowMs - elapsed());
        const stop = (): void => clearTimeout(timer);
        // A diagnostic is no reason for a process to stay alive. Browsers' timers have no such method.
        timer.unref?.();
        call.onAbort(stop);
        result.then(stop, stop);
      }
    }
  };
}
