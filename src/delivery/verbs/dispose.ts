import { BusDisposedError } from '../../messages/errors.js';
import { Notice } from '../../messages/kinds.js';
import { Undelivered } from '../../messages/notices.js';
import { Call } from '../call.js';
import { abortSignals } from '../context.js';
import type { Delivery } from '../delivery.js';
import { notify } from '../notify.js';
import { queuesOf } from '../queue.js';
import type { Scope } from '../scope.js';
import { heldIn, unhold } from '../suspend.js';
import { finishWork, workOf } from '../work.js';

/** Ends a scope and those below it. A `closed` one may go on sending to its ancestors. */
export function dispose(scope: Scope, state: 'closed' | 'disposed'): void {
  if (scope.state === 'disposed' || scope.state === state) return;
  const family = scope.family();
  const work = workOf(scope);
  const held = heldIn(scope);
  held.forEach(unhold);
  // First, so that no handler of the notices below can add work that would then be lost.
  for (const each of family) {
    each.change({ suspensions: [] }, state);
    each.detach?.();
  }

  const waiting = work.filter((each) => each.waiting && !each.waiter) as Call[];
  reportLost(
    new Set([
      ...waiting.map(({ delivery }) => delivery),
      ...queuesOf(scope).flatMap((queue) => queue.close()),
      ...held.map(({ delivery }) => delivery),
    ]),
  );

  let reason: BusDisposedError | undefined;
  const because = (): BusDisposedError => (reason ??= new BusDisposedError('The bus was disposed during this call.'));
  for (const each of work) {
    each.waiter?.abort(because());
    if (each instanceof Call) each.abort(because());
    finishWork(each);
  }
  for (const each of family) {
    each.attachments?.forEach((attachment) => attachment.end());
    for (const entry of each.entries()) entry.end();
    if (each.signals) abortSignals(each, because());
    each.retained = each.listings = undefined;
  }
  scope.root.onRetain?.();
}

function reportLost(deliveries: Set<Delivery>): void {
  let unheard = 0;
  for (const { scope, message, channel } of deliveries) {
    if (message instanceof Notice || !notify(scope, new Undelivered(message, channel, 'disposed'))) unheard++;
  }
  if (unheard) {
    console.error(`The bus was disposed with ${unheard} undelivered event(s): await drain() before disposing it.`);
  }
}
