// For an owner whose subscriptions end and start again while it keeps its state.
import type { Options } from '../decorators/declaration.js';
import { declarationsOf } from '../decorators/decorations.js';
import type { Call, Step } from '../delivery/call.js';
import type { EventAggregator } from '../event-aggregator.js';
import { type Holding, holdTagged, subscribe } from '../features/subscribe.js';
import type { Subscription } from '../messages/results.js';
import { currentOf } from '../options/schedule.js';
import { subscriptionOf } from '../subscriptions/subscription.js';
import { ensure } from '../util/values.js';
import { isAdopted } from './builds.js';
import { scopeOf } from './scopes.js';

/** Whether the handler has had this call, or is still to get it. */
function isDelivered(call: Call): boolean {
  const { declined, aborted, tracker } = currentOf(call);
  return !declined && !(aborted && tracker!.waiting);
}

/**
 * Gives a function that registers the owner each time it is called. A `once` that has fired stays ended, and `replay`
 * repeats no event that its method has had.
 */
export function restartable(bus: EventAggregator, owner: object, holding: Holding): () => Subscription {
  const spent = new Set<Options>();
  const callsByMethod = new Map<unknown, WeakMap<object, Call>>();
  return () => {
    let isReplaying = true;
    const remembering =
      (next: Step): Step =>
      (call, subscriber) => {
        const { options, target } = subscriber;
        const calls = ensure(callsByMethod, target, () => new WeakMap());
        const earlier = calls.get(call.message);
        if (!earlier || !isDelivered(earlier)) calls.set(call.message, call);
        else if (isReplaying) return call.decline();
        try {
          return next(call, subscriber);
        } finally {
          if (options.once && !call.declined) spent.add(options);
        }
      };
    const declarations = declarationsOf(owner).filter(({ options }) => !spent.has(options));
    const entries = subscribe(scopeOf(bus), owner, declarations, holding, (filed) => {
      holdTagged(filed);
      // The container's subscriptions never stop.
      if (isAdopted(bus, owner)) return;
      for (const { subscriber } of filed) {
        if (subscriber?.options.replay || subscriber?.options.once)
          subscriber.step = remembering(subscriber.step as Step);
      }
    });
    isReplaying = false;
    return subscriptionOf(entries);
  };
}
