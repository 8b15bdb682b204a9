// What middleware of this package knows of a send, beyond what that of users does.
import { Call, callOf as callFor } from '../delivery/call.js';
import { FanOut } from '../delivery/fan-out.js';
import type { EventAggregator, Middleware } from '../event-aggregator.js';
import { use } from '../features/middleware.js';
import { queuesOf, unstartedIn } from '../features/queue.js';
import { refusals } from '../features/send.js';
import { heldIn } from '../features/suspend.js';
import type { MessageContext } from '../messages/context.js';
import { ON_DROPPED, OPTIONS, ORIGIN, type Origin, type Subject, type VerbOptions } from '../messages/envelope.js';
import type { Subscription } from '../messages/results.js';
import { workOf } from '../scopes/work.js';
import { scopeOf } from './scopes.js';

/** Stands for a handler's call: it is the same object for all of its attempts. */
export const callOf: (context: MessageContext) => object = callFor;

/** Adds middleware outside or inside all of the users', that of the scopes below included. */
export function useAt(bus: EventAggregator, place: 'outermost' | 'innermost', middleware: Middleware): Subscription {
  scopeOf(bus).assertOpen('call use()');
  return use(scopeOf(bus), middleware, place === 'outermost' ? -1 : 1);
}

/** What send middleware got for the send that this context belongs to. */
export function sendOf(context: MessageContext): object | undefined {
  return callFor(context).delivery.envelope.subject;
}

/** Stands for a send: it is the same object for all of its handlers. */
export function deliveryOf(context: MessageContext): object {
  return callFor(context).delivery.original;
}

/** The sends of this bus and those below that may yet reach a handler: held, queued, in middleware, or at an earlier one. */
export function unfinishedSends(bus: EventAggregator): { readonly message: object }[] {
  const scope = scopeOf(bus);
  const underWay = workOf(scope).flatMap<{ message: object }>(({ task }) => {
    if (!(task instanceof Call)) return task;
    return task.delivery.sink instanceof FanOut ? task.delivery : [];
  });
  const waiting = [...heldIn(scope), ...queuesOf(scope).flatMap(unstartedIn)];
  return [...new Set([...underWay, ...waiting.map(({ delivery }) => delivery)])];
}

/** The call, in any scope, that is still at work on a message. */
export function runningCallOf(bus: EventAggregator, message: object): { onEnd(hook: () => void): void } | undefined {
  const tasks = workOf(scopeOf(bus).root).map(({ task }) => task);
  return tasks.find((task): task is Call => task instanceof Call && task.message === message);
}

/** Calls back if this call is aborted, without the cost of its context's signal. */
export function onCallAbort(context: MessageContext, hook: (reason: unknown) => void): void {
  callFor(context).onAbort((call) => hook(call.aborted!.reason));
}

/** The options of a send, as a send hook may need them. */
export function optionsOf(send: object): Origin & { stopOnError?: boolean } {
  const options = (send as Subject)[OPTIONS];
  return { ...options?.[ORIGIN], stopOnError: options?.stopOnError };
}

/** In a send hook, before `next`: runs `hook` if a suspension drops or discards the send, or a handler vetoes it. */
export function onWithdrawn(send: object, hook: () => void): void {
  const earlier = (send as Subject).withdrawn;
  let done = false;
  const value = (): void => {
    earlier?.();
    if (!done) hook();
    done = true;
  };
  Object.defineProperty(send, 'withdrawn', { value, configurable: true });
}

/** In a send hook, before `next`: a handler outside this bus takes the event, so it is not unheard, and meets `required`. */
export function markHeard(send: object): void {
  Object.defineProperty(send, 'isHeard', { value: true });
}

/** Marks an error of a send hook as the bus's own refusal, which `publish` and `enqueue` throw to the sender. */
export function asRefusal<E extends object>(error: E): E {
  refusals.add(error);
  return error;
}

/** A copy of the options of any verb, which gives the handlers' contexts these members. */
export function withOrigin<O>(options: O, origin: Origin): O {
  // V8 builds a literal with a spread and a computed key several times slower, and reads it slower too.
  const copy = Object.assign({} as VerbOptions, options);
  // A context shows no member that is undefined.
  const { source, service, attempt } = origin;
  const given: { -readonly [K in keyof Origin]: Origin[K] } = (copy[ORIGIN] = {});
  if (source !== undefined) given.source = source;
  if (service !== undefined) given.service = service;
  if (attempt !== undefined) given.attempt = attempt;
  return copy;
}

/**
 * A copy of the options of `publishAsync`. `hook` is called if a handler's subscription ends before its call has run, or
 * the handler gives up since its owner was disposed.
 */
export function whenDropped<O>(options: O, hook: (handler: string) => void): O {
  const copy = Object.assign({} as VerbOptions, options);
  copy[ON_DROPPED] = hook;
  return copy;
}
