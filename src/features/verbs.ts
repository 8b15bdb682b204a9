// What each verb does with a send that has passed the middleware.
import { type Delivery, type Envelope, TOP } from '../delivery/call.js';
import { deliverNow } from '../delivery/dispatch.js';
import { FanOut, type Options } from '../delivery/fan-out.js';
import { notAtOnce, Request } from '../delivery/request.js';
import { NoHandlerError } from '../messages/errors.js';
import type { Scope } from '../scopes/scope.js';
import { isThenable } from '../util/values.js';
import { queueOf } from './queue.js';
import { retain } from './retained.js';
import { type AwaitedAct, senderOf, Sending } from './send.js';
import { hold, suspensionsOf } from './suspend.js';

function checkRequired(delivery: Delivery, required: boolean | undefined): void {
  if (required && !delivery.route().isHeard()) {
    throw new NoHandlerError(`${String(delivery)} is required, but has no subscriber: subscribe or list one first.`);
  }
}

function deliver(delivery: Delivery): void {
  retain(delivery);
  deliverNow(delivery.scope, delivery.route(), delivery.message, undefined, undefined, delivery);
}

export function publish(scope: Scope, event: object, options: Envelope | undefined): void {
  // Its fate is fixed now, however long the middleware takes.
  const by = suspensionsOf(scope, event);
  const required = options?.required;
  new Sending(scope, 'publish', event, options).runUnawaited((delivery) => {
    checkRequired(delivery, required);
    if (!by.length || !hold(delivery, by, () => deliver(delivery))) deliver(delivery);
  });
}

export function enqueue(called: Scope, event: object, options?: Envelope & { priority?: number }): void {
  const scope = senderOf(called);
  const by = suspensionsOf(scope, event);
  const { priority = 0, required } = options ?? {};
  new Sending(scope, 'enqueue', event, options).runUnawaited((delivery) => {
    checkRequired(delivery, required);
    // A queued event is nested in nothing.
    delivery.parent = TOP;
    const queue = called.part(queueOf);
    const ticket = queue.ticket(delivery, priority);
    // A held event was accepted, so it gets in later even if the queue is full by then.
    if (by.length && hold(delivery, by, () => queue.push(ticket))) return;
    queue.checkRoom(delivery);
    queue.push(ticket);
  });
}

/** For `publishAsync` and `collect`. */
export const fanOut: AwaitedAct<Envelope & Options> = (delivery, waiter, options) => {
  checkRequired(delivery, options?.required);
  retain(delivery);
  new FanOut(delivery, options, waiter).proceed();
};

export const ask: AwaitedAct<Envelope> = (delivery, waiter) => new Request(waiter).start(delivery);

export function requestSync(scope: Scope, command: object, options?: Envelope): unknown {
  const sending = new Sending(scope, 'requestSync', command, options);
  const reply = sending.run((delivery) => new Request().replyAtOnce(delivery));
  if (!isThenable(reply)) return reply;
  sending.watch(reply);
  throw notAtOnce(command, 'middleware returned a promise');
}
