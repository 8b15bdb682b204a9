import type { HandlerDecorator, MessageClass, NotCommand, NotInferred } from '../index.js';
import { createDecorator } from '../internal/handlers.js';
import { define, type DurableOptions, type EventOf } from './definition.js';
import { subscriptionOptions } from './subscription.js';

/**
 * Makes a method a durable handler: each event is stored for it, in the sender's transaction, and handled after the
 * commit, at least once. List its class in `subscribers`, or give its object to `bus.register`, which then holds it.
 * The bus needs an open outbox, and the event's class a `@Message` name.
 */
export function Durable<C extends MessageClass | readonly MessageClass[]>(
  type: C & NotCommand<EventOf<C>>,
  options: DurableOptions<NotInferred<EventOf<C>>>,
): HandlerDecorator<EventOf<C>> {
  const definition = define('@Durable', 'method', type, options);
  return createDecorator('Durable', type, subscriptionOptions(definition, options.channel));
}
