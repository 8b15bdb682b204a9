// Calling handlers, and reporting what becomes of that. They are one file because a report is itself a publish.
import { envelopeOf } from '../messages/envelope.js';
import { Notice } from '../messages/kinds.js';
import { HandlerFailed, Undelivered } from '../messages/notices.js';
import type { Scope } from '../scopes/scope.js';
import { beginWork, finishWork } from '../scopes/work.js';
import type { Subscriber } from '../subscriptions/entry.js';
import type { Route } from '../subscriptions/route.js';
import { LinkedList } from '../util/linked-list.js';
import { classNameOf, isThenable } from '../util/values.js';
import { Call, Delivery, running, type Step } from './call.js';
import { warnOfNamesake } from './namesakes.js';

/** The publish loop: calls every handler before it returns. */
export function deliverNow(delivery: Delivery, route: Route): void {
  const { entries } = route;
  const owned = route.readWeak();
  for (let at = 0; at < entries.length && !delivery.stopped; at++) {
    if (at === route.ordinary && delivery.ran) break;
    const entry = entries[at];
    if (!entry.ended) startCall(new Call(delivery, entry), entry.strong ?? owned?.[at]);
  }
  if (!delivery.ran) reportUnheard(delivery, route);
}

/** Gives one handler its turn. The outcome goes to the call's sink, at once if the handler is synchronous. */
export function startCall(call: Call, subscriber: Subscriber | undefined, step?: Step): void {
  const { delivery, entry } = call;
  const counts = entry.counts && (subscriber ?? entry.traits.listing) !== undefined;
  const outer = running.call;
  let failed = false;
  let result;
  let promise;
  running.call = call;
  try {
    result = subscriber ? (step ?? (subscriber.step as Step))(call, subscriber) : withoutSubscriber(call);
    if (result !== undefined && isThenable(result)) promise = Promise.resolve(result);
  } catch (error) {
    failed = true;
    result = error;
  }
  running.call = outer;
  if (counts) {
    delivery.heard = true;
    delivery.ran ||= !call.declined;
  }
  if (promise) awaitCall(call, promise, (subscriber ?? entry.strong)?.identity);
  else if (failed || call.tracker !== undefined || delivery.sink !== undefined) settle(call, failed, result);
  else call.end();
}

/** The owner has been collected, or is of a listed class that is not built yet. */
function withoutSubscriber(call: Call): unknown {
  const { entry } = call;
  const { listing, standIn } = entry.traits;
  if (standIn) return (standIn as (call: Call) => unknown)(call);
  listing?.build();
  const { strong } = entry;
  if (strong) return (strong.step as Step)(call, strong);
  call.decline();
}

function awaitCall(call: Call, promise: Promise<unknown>, owner: Subscriber['identity']): void {
  const link = owner && (owner.running ??= new LinkedList()).add(call);
  const resume = (failed: boolean, value: unknown): void => {
    if (link) owner.running!.remove(link);
    settle(call, failed, value);
    // Before this call stops counting, so that `drain` sees no gap between one handler and the next.
    call.delivery.sink?.proceed?.();
    finishWork(call.track());
  };
  beginWork(call.track());
  promise.then(
    (value) => resume(false, value),
    (error) => resume(true, error),
  );
}

function settle(call: Call, failed: boolean, value: unknown): void {
  const { tracker } = call;
  const { sink } = call.delivery;
  call.end();
  // A loop is the failure of its outermost handler. If that failed in its own way too, a sink takes only one.
  if (tracker?.loop && failed && value !== tracker.loop) reportFailure(call, tracker.loop);
  else if (tracker?.loop) [failed, value] = [true, tracker.loop];
  if (failed && !call.gaveUp(value))
    for (const watcher of call.scope.settings.failureWatchers) watcher(call.context, value);
  if (sink) sink.settle(call, failed, value);
  else if (failed) reportFailure(call, value);
  if (!tracker) return;
  tracker.endHooks?.forEach((hook) => hook(call, failed, value));
  tracker.endHooks = tracker.abortHooks = undefined;
}

/** Publishes a notice, past all middleware and suspensions. Says whether a handler ran. */
export function notify(scope: Scope, notice: Notice, parent?: Call): boolean {
  for (const watcher of scope.settings.noticeWatchers) watcher(notice);
  const delivery = new Delivery(scope, 'publish', notice, parent, envelopeOf());
  deliverNow(delivery, delivery.route());
  return delivery.ran;
}

/** Whether this is the error of a loop, which its outermost handler reports for all the others. */
export function isLoopOf(call: Call | undefined, error: unknown): boolean {
  while (call?.delivery.parent) call = call.delivery.parent;
  return !!error && call?.tracker?.loop === error;
}

/** Reports a failure that nobody awaits. */
export function report(scope: Scope, failure: HandlerFailed, parent?: Call): void {
  if (isLoopOf(parent, failure.error)) return;
  // A notice about a notice could loop.
  if (failure.message instanceof Notice) logFailure(failure);
  else notify(scope, failure, parent);
}

export function reportFailure(call: Call, error: unknown): void {
  if (!call.gaveUp(error))
    report(call.scope, new HandlerFailed(call.message, call.name, error, call.context), call.delivery.parent);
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
export function reportUnheard({ scope, message, envelope, heard, parent }: Delivery, route: Route): void {
  if (message instanceof HandlerFailed) return logFailure(message);
  if (route.type.kind !== 'event' || heard || route.isHeard()) return;
  if (envelope.subject?.isHeard) return;
  warnOfNamesake(scope, route.type);
  if (!envelope.retain) notify(scope, new Undelivered(message, envelope.channel, 'unheard'), parent);
}
