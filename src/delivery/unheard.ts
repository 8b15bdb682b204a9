import { NoHandlerError } from '../messages/errors.js';
import { classNameOf } from '../messages/kinds.js';
import { HandlerFailed, Undelivered } from '../messages/notices.js';
import { show } from '../messages/check-messages.js';
import { isHeard, type Route } from '../subscriptions/routes.js';
import type { Delivery } from './delivery.js';
import { logFailure, notify } from './notify.js';

/** Names the message and its channel, for an error's text. */
export function describe({ message, channel }: Delivery): string {
  return classNameOf(message) + (channel === undefined ? '' : ` on channel ${show(channel)}`);
}

export function checkRequired(delivery: Delivery): void {
  if (delivery.required && !isHeard(delivery.route())) {
    throw new NoHandlerError(`${describe(delivery)} is required, but has no subscriber: subscribe or list one first.`);
  }
}

/** Speaks up for a message that no handler ran for. */
export function reportUnheard(delivery: Delivery, route: Route): void {
  const { scope, message, channel } = delivery;
  if (message instanceof HandlerFailed) {
    logFailure(message);
  } else if (route.kind === 'event' && !delivery.heard && !delivery.retain && !isHeard(route)) {
    notify(scope, new Undelivered(message, channel, 'unheard'), delivery.parent);
  }
}
