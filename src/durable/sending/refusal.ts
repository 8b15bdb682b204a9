// What a closed outbox leaves on its bus. Without it a transaction would commit, and its events be lost.
import type { EventAggregator, Subscription } from '../../index.js';
import { isDisposed, type Part, scopeOf } from '../../internal/scopes.js';
import { asRefusal, useAt } from '../../internal/sends.js';
import { classNameOf } from '../../internal/values.js';
import type { Registry } from '../handlers/registry.js';
import { isEvent, reachOf, type Send } from './stage.js';

const refusalOf: Part<{ middleware?: Subscription }> = () => ({});

/** Throws if the closed outbox that had this registry would have stored the send. */
export function refuseIfDurable(registry: Registry, send: Send): void {
  const reach = reachOf(registry, send);
  if (!reach) return;
  throw asRefusal(
    new Error(
      `${classNameOf(send.message)} was refused, since it must be stored for '${reach.recipients[0].name}' and the ` +
        'outbox is closed: let every sender finish before outbox.close(), or await openOutbox() again.',
    ),
  );
}

/** Outside all other middleware, which may be async, and would then keep the error from the caller of `publish`. */
export function startRefusing(bus: EventAggregator, registry: Registry): void {
  if (isDisposed(bus)) return;
  stopRefusing(bus);
  scopeOf(bus).part(refusalOf).middleware = useAt(bus, 'outermost', {
    send(send, next) {
      if (isEvent(send)) refuseIfDurable(registry, send);
      return next();
    },
  });
}

export function stopRefusing(bus: EventAggregator): void {
  const refusal = scopeOf(bus).part(refusalOf);
  refusal.middleware?.unsubscribe();
  refusal.middleware = undefined;
}
