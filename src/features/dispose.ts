import { Call, type Delivery } from '../delivery/call.js';
import { notify } from '../delivery/dispatch.js';
import { BusDisposedError } from '../messages/errors.js';
import { Notice } from '../messages/kinds.js';
import { Undelivered } from '../messages/notices.js';
import { endHooksOf, type Scope } from '../scopes/scope.js';
import { finishWork, workOf } from '../scopes/work.js';
import { queuesOf } from './queue.js';
import { dropRetained } from './retained.js';
import { heldIn, isFree, unhold } from './suspend.js';

/** Ends a scope and those below it. A `closed` one may go on sending to its ancestors. */
export function dispose(scope: Scope, state: 'closed' | 'disposed'): void {
  if (scope.state === 'disposed' || scope.state === state) return;
  const family = scope.family();
  const entries = scope.entries();
  // The handler of an ancestor finishes a call that no sender awaits, or an event would be lost with its request.
  const work = workOf(scope).filter(
    ({ task }) => !(task instanceof Call) || task.waiter || scope.covers(task.entry.registry),
  );
  // First, so that no handler of the notices below can add work that would then be lost.
  for (const each of family) {
    if (each.own.suspensions.length) each.change({ suspensions: [] });
    each.ownState = state;
    each.detach?.();
    each.setBusy(false);
  }
  // What an ancestor's suspension holds stays there.
  const held = heldIn(scope).filter((each) => isFree(each) && unhold(each));

  const waiting = work.flatMap(({ task, waiting }) => (waiting && !task.waiter ? (task as Call) : []));
  reportLost(
    new Set([
      ...waiting.map(({ delivery }) => delivery.original),
      ...queuesOf(scope).flatMap((queue) => queue.close()),
      ...held.map(({ delivery }) => delivery),
    ]),
  );

  let reason: BusDisposedError | undefined;
  const because = (): BusDisposedError => (reason ??= new BusDisposedError('The bus was disposed during this call.'));
  for (const each of work) {
    const { task } = each;
    task.waiter?.abort(because());
    if (task instanceof Call) task.abort(because());
    finishWork(each);
  }
  for (const entry of entries) entry.end();
  for (const each of family) {
    each.find(endHooksOf)?.forEach((hook) => hook(because));
    dropRetained(each);
  }
}

function reportLost(deliveries: Set<Delivery>): void {
  let unheard = 0;
  for (const { scope, message, envelope } of deliveries) {
    if (message instanceof Notice || !notify(scope, new Undelivered(message, envelope.channel, 'disposed'))) unheard++;
  }
  if (unheard) {
    console.error(`The bus was disposed with ${unheard} undelivered event(s): await drain() before disposing it.`);
  }
}
