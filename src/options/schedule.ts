import { Call, running, TOP } from '../delivery/call.js';
import { reportFailure, startCall, UNAWAITED } from '../delivery/dispatch.js';
import { beginWork, finishWork } from '../scopes/work.js';
import { isThenable } from '../util/values.js';
import { setWaiting } from './waiting.js';
import type { Wrapper } from './wrapper.js';

// Out here, so that a call which its scheduler has dropped does not keep the owner alive.
function skip(call: Call): void {
  if (!call.waiting) return;
  setWaiting(call, false);
  finishWork(call);
  call.declined = true;
  call.more.endHooks?.forEach((hook) => hook(call));
}

export const withSchedule: Wrapper = (next, options) => {
  if (!options.schedule) return next;
  return (call, subscriber) => {
    // A call of its own, since the sender's is over when `schedule` returns.
    const later = new Call(call.delivery, call.entry, UNAWAITED, call.parent);
    const { final, key, endHooks } = call.more;
    // The outcome that counts, as for `evictAfter`, is that of the handler.
    Object.assign(later.more, { final, key, endHooks });
    Object.assign(call.more, { later, endHooks: undefined });
    setWaiting(later, true);
    beginWork(later);
    later.onAbort(skip);

    const run = (): void => {
      if (!later.waiting) return;
      setWaiting(later, false);
      finishWork(later);
      // Run at once it is still nested in its sender; run later it starts a new chain.
      if (running.call !== call) later.nestIn(TOP);
      startCall(later, subscriber, next);
    };
    try {
      const { message, context } = later;
      const result: unknown = options.schedule!.call(subscriber.owner, {
        message,
        context,
        run,
        skip: () => skip(later),
      });
      if (!isThenable(result)) return;
      result.then(undefined, (error) => {
        skip(later);
        reportFailure(call, error);
      });
    } catch (error) {
      if (later.waiting) [call.more.endHooks, later.more.endHooks] = [endHooks, undefined];
      skip(later);
      throw error;
    }
  };
};
