import { Call, Delivery, running, type Step } from '../delivery/call.js';
import { reportFailure, startCall } from '../delivery/dispatch.js';
import { beginWork, finishWork } from '../scopes/work.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { isThenable } from '../util/values.js';
import { keys } from './key.js';
import { setWaiting } from './waiting.js';
import type { Wrapper } from './wrapper.js';

/** For each call that was put off, the one that takes its place. */
const successors = new WeakMap<Call, Call>();

/** The call that stands for this one now: itself, unless it was put off. */
export function currentOf(call: Call): Call {
  const later = successors.get(call);
  return later ? currentOf(later) : call;
}

/** No sender awaits its call. */
class DeferredDelivery extends Delivery {
  constructor(private readonly from: Delivery) {
    super(from.scope, from.verb, from.message, from.parent, from.envelope);
  }

  override get original(): Delivery {
    return this.from.original;
  }
}

/** Says whether the call was still waiting. */
function stopWaiting(call: Call): boolean {
  if (!call.track().waiting) return false;
  setWaiting(call, false);
  finishWork(call.track());
  return true;
}

// Out here, so that a call which its scheduler has dropped does not keep the owner alive.
function skip(call: Call): void {
  if (!stopWaiting(call)) return;
  call.decline();
  call.track().endHooks?.forEach((hook) => hook(call));
}

/** Puts the next step off, in a call of its own, since the sender's is over when its wrapper returns. */
export function defer(
  call: Call,
  subscriber: Subscriber,
  next: Step,
): { later: Call; run(this: void): void; skip(this: void): void } {
  const later = new Call(new DeferredDelivery(call.delivery), call.entry);
  successors.set(call, later);
  if (keys.has(call)) keys.set(later, keys.get(call)!);
  // The outcome that counts, as for `evictAfter`, is that of the handler.
  moveEndHooks(call, later);
  setWaiting(later, true);
  beginWork(later.track());
  later.onAbort(skip);

  const run = (): void => {
    if (!stopWaiting(later)) return;
    // Run at once it is still nested in its sender; run later it starts a new chain.
    if (running.call !== call) later.delivery.parent = undefined;
    startCall(later, subscriber, next);
  };
  return { later, run, skip: () => skip(later) };
}

function moveEndHooks(from: Call, to: Call): void {
  to.track().endHooks = from.track().endHooks;
  from.track().endHooks = undefined;
}

export const withSchedule: Wrapper = (next, options) => {
  if (!options.schedule) return next;
  return (call, subscriber) => {
    const { later, run, skip } = defer(call, subscriber, next);
    try {
      const { message, context } = later;
      const result: unknown = options.schedule!.call(subscriber.owner, { message, context, run, skip });
      if (!isThenable(result)) return;
      result.then(undefined, (error) => {
        skip();
        reportFailure(call, error);
      });
    } catch (error) {
      if (later.track().waiting) moveEndHooks(later, call);
      skip();
      throw error;
    }
  };
};
