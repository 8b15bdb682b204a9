// Calling handlers, and reporting what becomes of that. They are one file because a report is itself a publish.
import { Notice } from '../messages/kinds.js';
import { typeOf } from '../messages/message-type.js';
import { HandlerFailed, Undelivered } from '../messages/notices.js';
import type { Scope } from '../scopes/scope.js';
import { beginWork, finishWork } from '../scopes/work.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { findOwner } from '../subscriptions/owners.js';
import type { Route, Subscribers } from '../subscriptions/route.js';
import { classNameOf, isThenable } from '../util/values.js';
import { Call, currentCall, Delivery, running as stack, type Sink, type Step, TOP } from './call.js';
import { handlerOf as lookUp } from './invoke.js';

// Local, so that the loop reads no module's exports.
const running = stack;
const handlerOf = lookUp;

/** The sink of a sender that does not wait. */
export const UNAWAITED: Sink = {
  settle(call, failed, error) {
    if (failed) reportFailure(call, error);
  },
};

/**
 * The publish loop: calls every handler before it returns. It allocates nothing until a handler needs it. So a send with
 * no more than an id and a channel comes without a `delivery`, and handlers that take no context share one spare call.
 */
export function deliverNow(
  scope: Scope,
  route: Route,
  message: object,
  id?: string,
  channel?: Delivery['channel'],
  delivery?: Delivery,
): void {
  const { entries } = route;
  const outer = running.call;
  let unwrapped =
    !scope.settings.wrapsCalls && (delivery === undefined || (delivery.parent === outer && !delivery.broadcast));
  /** On the stack for as long as handler after handler can use it. */
  let spare: Call | undefined;
  let weak: Subscribers | undefined;
  let ran = false;

  for (let at = 0; at < entries.length && !(ran && at === route.ordinary) && !delivery?.stopped; at++) {
    const entry = entries[at];
    const subscriber = entry.strong ?? (entry.weak && (weak ??= route.pinned ?? route.readWeak())[at]);
    const direct = unwrapped ? subscriber?.direct : undefined;
    let called = false;
    let failed = false;
    let result;

    if (direct !== undefined && direct !== null) {
      spare ??= running.call = outer.spare ??= new Call(undefined as never, entry, UNAWAITED, outer);
      spare.entry = entry;
      try {
        if ((called = handlerOf(subscriber!) === direct)) {
          ran ||= entry.counts;
          result = direct.call(subscriber!.owner, message);
          if (outer.spare === spare && (result === undefined || !isThenable(result))) continue;
        }
      } catch (error) {
        called = failed = true;
        result = error;
      }
    } else if (entry.ended) {
      continue;
    }

    // This handler needs a call of its own, or has taken the spare for one.
    const call = called ? currentCall() : undefined;
    if (spare && !called) spare.entry = undefined as never;
    spare = undefined;
    running.call = outer;
    delivery ??= deliveryOf(scope, message, id, channel);
    if (call) {
      call.delivery = delivery;
      conclude(call, failed, result);
    } else {
      startCall(new Call(delivery, entry, UNAWAITED, delivery.parent), subscriber);
    }
    ran ||= delivery.ran;
    // Adding middleware takes the spare too, and so leads here.
    unwrapped &&= !scope.settings.wrapsCalls;
  }

  if (spare !== undefined) {
    // It would keep the bus alive.
    spare.entry = undefined as never;
    running.call = outer;
  }
  if (!ran) reportUnheard(delivery ?? deliveryOf(scope, message, id, channel), route);
  else if (delivery !== undefined) delivery.ran = true;
}

function deliveryOf(scope: Scope, message: object, id: string | undefined, channel: Delivery['channel']): Delivery {
  return new Delivery(scope, 'publish', message, currentCall(), { id, channel });
}

/** Gives one handler its turn. The outcome goes to the call's sink, at once if the handler is synchronous. */
export function startCall(call: Call, subscriber = call.entry.subscriber, step?: Step): void {
  const { delivery, entry } = call;
  const { listing, standIn } = entry.traits;
  const counts = entry.counts && (subscriber ?? listing) !== undefined;
  const outer = running.call;
  let failed = false;
  let result;
  running.call = call;
  try {
    if (!(step ??= standIn as Step | undefined) && !subscriber) {
      listing?.build();
      subscriber = entry.strong;
    }
    if ((step ??= subscriber?.step as Step | undefined)) result = step(call, subscriber!);
    else call.declined = true;
  } catch (error) {
    failed = true;
    result = error;
  }
  running.call = outer;
  if (counts) {
    delivery.heard = true;
    delivery.ran ||= !call.declined;
  }
  if (entry.weak) delivery.scope.usage.uses++;
  conclude(call, failed, result);
  if (!call.ended && subscriber?.owner && (subscriber.direct === null || call.given)) abortWithOwner(call, subscriber);
}

function abortWithOwner(call: Call, subscriber: Subscriber): void {
  const owner = findOwner(subscriber.owner!);
  if (!owner) return;
  const calls = (owner.running ??= new Set()).add(call);
  call.onEnd(() => calls.delete(call));
}

/** Takes what a step returned or threw, and waits for it if it is a promise. */
function conclude(call: Call, failed: boolean, result: unknown): void {
  let promise;
  try {
    if (!failed && isThenable(result)) promise = Promise.resolve(result);
  } catch (error) {
    return settle(call, true, error);
  }
  if (!promise) return settle(call, failed, result);
  beginWork(call);
  promise.then(
    (value) => resume(call, false, value),
    (error) => resume(call, true, error),
  );
}

function resume(call: Call, failed: boolean, value: unknown): void {
  settle(call, failed, value);
  // Before this call stops counting, so that `drain` sees no gap between one handler and the next.
  call.sink.proceed?.();
  finishWork(call);
}

function settle(call: Call, failed: boolean, value: unknown): void {
  const { rare } = call;
  call.ended = true;
  // A loop is the failure of its outermost handler. If that failed in its own way too, a sink takes only one.
  if (rare?.loop && failed && value !== rare.loop) reportFailure(call, rare.loop);
  else if (rare?.loop) [failed, value] = [true, rare.loop];
  call.sink.settle(call, failed, value);
  if (!rare) return;
  rare.endHooks?.forEach((hook) => hook(call, failed, value));
  rare.endHooks = rare.abortHooks = undefined;
}

/** Publishes a notice, past all middleware and suspensions. Says whether a handler ran. */
export function notify(scope: Scope, notice: Notice, parent = TOP): boolean {
  for (const watcher of scope.settings.noticeWatchers) watcher(notice);
  const delivery = new Delivery(scope, 'publish', notice, parent);
  deliverNow(scope, delivery.route(), notice, undefined, undefined, delivery);
  return delivery.ran;
}

/** Whether this is the error of a loop, which its outermost handler reports for all the others. */
export function isLoopOf(parent: Call, error: unknown): boolean {
  return !!error && parent.outermost.rare?.loop === error;
}

/** Reports a failure that nobody awaits. */
export function report(scope: Scope, failure: HandlerFailed, parent = TOP): void {
  if (isLoopOf(parent, failure.error)) return;
  // A notice about a notice could loop.
  if (failure.message instanceof Notice) logFailure(failure);
  else notify(scope, failure, parent);
}

export function reportFailure(call: Call, error: unknown): void {
  if (!call.gaveUp(error))
    report(call.scope, new HandlerFailed(call.message, call.name, error, call.delivery), call.parent);
}

function logFailure({ message, handler, error }: HandlerFailed): void {
  console.error(
    '%s failed on %s:',
    handler,
    typeof message === 'function' ? message.name : classNameOf(message),
    error,
  );
}

/** Speaks up for a message that no handler ran for. */
export function reportUnheard({ scope, message, channel, heard, retain, parent }: Delivery, route: Route): void {
  if (message instanceof HandlerFailed) logFailure(message);
  else if (typeOf(message).kind === 'event' && !heard && !retain && !route.isHeard()) {
    notify(scope, new Undelivered(message, channel, 'unheard'), parent);
  }
}
