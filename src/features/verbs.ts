// What each verb does with a send that has passed the middleware.
import type { Delivery } from '../delivery/call.js';
import { deliverNow } from '../delivery/dispatch.js';
import { FanOut, type Options } from '../delivery/fan-out.js';
import { notAtOnce, Request } from '../delivery/request.js';
import type { VerbOptions } from '../messages/envelope.js';
import { NoHandlerError } from '../messages/errors.js';
import type { Scope } from '../scopes/scope.js';
import { isThenable } from '../util/values.js';
import { queueOf } from './queue.js';
import { retain } from './retained.js';
import { type AwaitedAct, senderOf, Sending } from './send.js';
import { hold, suspensionsOf } from './suspend.js';

function checkRequired(delivery: Delivery, required: boolean | undefined): void {
  if (required && !delivery.envelope.subject?.isHeard && !delivery.route().isHeard()) {
    throw new NoHandlerError(`${String(delivery)} is required, but has no subscriber: subscribe or list one first.`);
  }
}

function deliver(delivery: Delivery): void {
  retain(delivery);
  deliverNow(delivery, delivery.route());
}

export function publish(scope: Scope, event: object, options: VerbOptions | undefined): void {
  // Its fate is fixed now, however long the middleware takes.
  const by = suspensionsOf(scope, event);
  const required = options?.required;
  new Sending(scope, 'publish', event, options, (delivery) => {
    checkRequired(delivery, required);
    if (!by.length || !hold(delivery, by, () => deliver(delivery))) deliver(delivery);
  }).runUnawaited();
}

export function enqueue(called: Scope, event: object, options?: VerbOptions & { priority?: number }): void {
  const scope = senderOf(called);
  const by = suspensionsOf(scope, event);
  const { priority = 0, required } = options ?? {};
  new Sending(scope, 'enqueue', event, options, (delivery) => {
    checkRequired(delivery, required);
    // A queued event is nested in nothing.
    delivery.parent = undefined;
    const queue = called.part(queueOf);
    const ticket = queue.ticket(delivery, priority);
    // A held event was accepted, so it gets in later even if the queue is full by then.
    if (by.length && hold(delivery, by, () => queue.push(ticket))) return;
    queue.checkRoom(delivery);
    queue.push(ticket);
  }).runUnawaited();
}

/** For `publishAsync` and `collect`. */
export const fanOut: AwaitedAct<Options> = (delivery, waiter, options) => {
  checkRequired(delivery, options?.required);
  retain(delivery);
  new FanOut(delivery, options, waiter).proceed();
};

export const ask: AwaitedAct<VerbOptions> = (delivery, waiter) => new Request(waiter).start(delivery);

export function requestSync(scope: Scope, command: object, options?: VerbOptions): unknown {
  const sending = new Sending(scope, 'requestSync', command, options, (delivery) =>
    new Request().replyAtOnce(delivery),
  );
  const reply = sending.run();
  if (!isThenable(reply)) return reply;
  sending.watch(reply);
  throw notAtOnce(command, 'middleware returned a promise');
}
