import type { PublishOptions } from '../../messages/options.js';
import type { Entry } from '../../subscriptions/entry.js';
import type { Route } from '../../subscriptions/routes.js';
import { Call, startCall, UNAWAITED } from '../call.js';
import type { Delivery } from '../delivery.js';
import { retain } from '../retained.js';
import type { Scope } from '../scope.js';
import { sendUnawaited } from '../send.js';
import { hold } from '../suspend.js';
import { checkRequired, reportUnheard } from '../unheard.js';

export function publish(scope: Scope, event: object, options: PublishOptions | undefined): void {
  sendUnawaited(scope, 'publish', event, options, (delivery) => {
    checkRequired(delivery);
    if (!hold(delivery, deliver)) deliver(delivery);
  });
}

function deliver(delivery: Delivery): void {
  retain(delivery);
  deliverNow(delivery, delivery.route());
}

/** Calls every handler before it returns, or those from `from` on. */
export function deliverNow(delivery: Delivery, route: Route, from?: number): void {
  callEach(delivery, route.entries, from);
  if (!delivery.ran) callEach(delivery, route.fallbacks);
  if (!delivery.ran) reportUnheard(delivery, route);
}

export function callEach(delivery: Delivery, entries: readonly Entry[], from = 0): void {
  for (let at = from; at < entries.length && !delivery.stopped; at++) {
    if (entries[at].bucket) startCall(new Call(delivery, entries[at], UNAWAITED));
  }
}
