// For an owner whose subscriptions end and start again while it keeps its state.
import { declarationsOf } from '../decorators/decorations.js';
import type { Call, Step } from '../delivery/call.js';
import type { EventAggregator } from '../event-aggregator.js';
import { holdTagged, subscribe } from '../features/subscribe.js';
import type { MessageContext } from '../messages/context.js';
import type { Channel } from '../messages/kinds.js';
import type { Subscription } from '../messages/results.js';
import { currentOf } from '../options/schedule.js';
import { promised } from '../options/waiting.js';
import type { Entry } from '../subscriptions/entry.js';
import { ensure } from '../util/values.js';
import { isAdopted } from './builds.js';
import { scopeOf } from './scopes.js';

/** One handler's last call for each message. */
export type Calls = WeakMap<object, Call>;

/** Whether the handler has had this replayed message, or is still to get it. If not, the call is noted. */
export function isRepeat(calls: Calls, context: MessageContext, isReplaying: boolean): boolean {
  const call = context as Call;
  const noted = calls.get(call.message);
  // A second decorator of one method gets the same delivery.
  const earlier = noted && (isReplaying || noted.delivery === call.delivery) && currentOf(noted);
  if (earlier && !earlier.declined && !(earlier.aborted && earlier.track().waiting)) return true;
  calls.set(call.message, call);
  return false;
}

/**
 * Gives a function that registers all of the owners, or none, each time it is called. A `once` that has fired stays
 * ended, and `replay` repeats no event that its method has had.
 */
export function restartable(
  bus: EventAggregator,
  owners: readonly object[],
  channel: Channel | undefined,
): () => Pick<Subscription, 'active' | 'unsubscribe'> {
  const starts = owners.map((owner) => starterOf(bus, owner, channel));
  return () => {
    const entries: Entry[] = [];
    // What a factory gave may have turned out to be shared.
    const unsubscribe = (): void =>
      entries.forEach((entry) => entry.ended || isAdopted(bus, entry.subscriber!.owner!) || entry.end());
    try {
      for (const start of starts) entries.push(...start());
    } catch (error) {
      unsubscribe();
      throw error;
    }
    return {
      get active() {
        return entries.some((entry) => entry.active);
      },
      unsubscribe,
    };
  };
}

function starterOf(bus: EventAggregator, owner: object, channel: Channel | undefined): () => Entry[] {
  const callsByMethod = new Map<unknown, Calls>();
  let declarations = declarationsOf(owner);
  return () => {
    let isReplaying = true;
    const entries = subscribe(scopeOf(bus), owner, declarations, { channel, keepAlive: true }, (filed) => {
      holdTagged(filed);
      // The container's subscriptions never stop.
      if (isAdopted(bus, owner)) return;
      for (const entry of filed) {
        const subscriber = entry.subscriber!;
        const { options, target, step } = subscriber;
        const calls = ensure(callsByMethod, target, () => new WeakMap());
        entry.onEnd(() => {
          if (promised.has(entry)) declarations = declarations.filter((each) => each.options !== options);
        });
        if (options.replay)
          subscriber.step = (call: Call) =>
            isRepeat(calls, call, isReplaying) ? call.decline() : (step as Step)(call, subscriber);
      }
    });
    isReplaying = false;
    return entries;
  };
}
