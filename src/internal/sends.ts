// What middleware of this package knows of a send, beyond what that of users does.
import { Context, type Envelope, ORIGIN, type Origin } from '../delivery/call.js';
import type { EventAggregator, Middleware } from '../event-aggregator.js';
import { use } from '../features/middleware.js';
import { OPTIONS, refusals, type Subject } from '../features/send.js';
import type { MessageContext } from '../messages/context.js';
import type { Subscription } from '../messages/results.js';
import { scopeOf } from './scopes.js';

/** Adds middleware outside or inside all of the users', that of the scopes below included. */
export function useAt(bus: EventAggregator, place: 'outermost' | 'innermost', middleware: Middleware): Subscription {
  scopeOf(bus).assertOpen('call use()');
  return use(scopeOf(bus), middleware, place === 'outermost' ? -1 : 1);
}

/** What send middleware got for the send that this context belongs to. */
export function sendOf(context: MessageContext): object | undefined {
  return Context.callOf(context).delivery.send;
}

/** Calls back if this call is aborted, without the cost of its context's signal. */
export function onCallAbort(context: MessageContext, hook: (reason: unknown) => void): void {
  Context.callOf(context).onAbort((call) => hook(call.more.aborted!.reason));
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

/** Marks an error of a send hook as the bus's own refusal, which `publish` and `enqueue` throw to the sender. */
export function asRefusal<E extends object>(error: E): E {
  refusals.add(error);
  return error;
}

/** A copy of the options of any verb, which gives the handlers' contexts these members. */
export function withOrigin<O>(options: O, origin: Origin): O {
  // V8 builds a literal with a spread and a computed key several times slower, and reads it slower too.
  const copy = Object.assign({} as Envelope, options);
  copy[ORIGIN] = origin;
  return copy;
}
