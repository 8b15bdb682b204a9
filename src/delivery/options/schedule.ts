import { isThenable } from '../../messages/check-messages.js';
import type { Body, Entry } from '../../subscriptions/entry.js';
import { Call, startCall, type Step, UNAWAITED } from '../call.js';
import { running } from '../cascade.js';
import { reportFailure } from '../notify.js';
import { beginWork, finishWork } from '../work.js';

// A function of its own, so that the cleanup cannot see the owner.
function pendingCallsOf(entry: Entry): Set<Call> {
  const pending = new Set<Call>();
  entry.onEnd(() => pending.forEach(finishWork));
  return pending;
}

export function withSchedule(next: Step, { entry, owner, options }: Body): Step {
  if (!options.schedule) return next;
  const pending = pendingCallsOf(entry);
  return (call) => {
    // A call of its own, since the sender's is over when `schedule` returns.
    const later = new Call(call.delivery, entry, UNAWAITED);
    const { endHooks } = call;
    later.final = call.final;
    later.waiting = true;
    beginWork(later);
    if (!later.final) pending.add(later);

    const decide = (run: boolean): void => {
      if (!later.waiting) return;
      later.waiting = false;
      pending.delete(later);
      finishWork(later);
      // Run at once it is still nested in its sender; run later it starts a new chain.
      if (running.call !== call) later.parent = undefined;
      later.endHooks = endHooks;
      if (run && later.wanted) startCall(later, next);
    };
    const fail = (error: unknown): void => {
      decide(false);
      reportFailure(call, error);
    };

    // The outcome that counts, as for `evictAfter`, is that of the handler.
    call.endHooks = undefined;
    try {
      const { message, context } = later;
      const run = (): void => decide(true);
      const result: unknown = options.schedule!.call(owner, { message, context, run, skip: () => decide(false) });
      if (isThenable(result)) result.then(undefined, fail);
    } catch (error) {
      decide(false);
      call.endHooks = endHooks;
      throw error;
    }
    return undefined;
  };
}
