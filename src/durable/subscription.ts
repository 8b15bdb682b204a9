// A durable handler is an ordinary subscription, whose place in a delivery is taken by a stand-in.
import type {
  Channel,
  EventAggregator,
  MessageClass,
  MessageContext,
  SubscribeOptions,
  Subscription,
} from '../index.js';
import { withPrivate } from '../internal/handlers.js';
import { sendOf } from '../internal/sends.js';
import { classNameOf } from '../internal/values.js';
import type { Definition } from './definition.js';

/** The sends that an outbox has taken care of. */
export const takenSends = new WeakSet<object>();

/** The event was stored before its delivery began, so all that is left is to notice if it was not. */
export function standInFor(name: string): (event: object, context: MessageContext) => void {
  return (event, context) => {
    const send = sendOf(context);
    if (send && takenSends.has(send)) return;
    throw new Error(
      `${classNameOf(event)} was not stored for '${name}', since the bus had no open outbox: ` +
        'await openOutbox(bus, store) before sending, and close it last.',
    );
  };
}

export function subscriptionOptions(definition: Definition, channel: Channel | undefined): SubscribeOptions {
  const { name } = definition;
  // First, so that no handler's stopPropagation hides a missing outbox.
  return withPrivate({ name, channel }, { place: 'first', standIn: standInFor(name), tag: definition });
}

/** Subscribes a function to each class. An event that matches several gets one row, since they have one tag. */
export function subscribeDurably(
  bus: EventAggregator,
  types: unknown,
  handler: unknown,
  definition: Definition,
  channel: Channel | undefined,
): Subscription {
  const options = subscriptionOptions(definition, channel);
  const parts = [...new Set([types].flat())].map((type) =>
    bus.subscribe(type as MessageClass, handler as () => void, options),
  );
  const unsubscribe = (): void => parts.forEach((part) => part.unsubscribe());
  return {
    get active() {
      return parts[0].active;
    },
    unsubscribe,
    [Symbol.dispose]: unsubscribe,
  };
}
