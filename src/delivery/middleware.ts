import type { DeliverMiddleware, Send } from '../messages/options.js';
import type { Subscription } from '../messages/results.js';
import { subscriptionOf } from '../subscriptions/subscription.js';
import type { Scope } from './scope.js';

interface Middleware extends DeliverMiddleware {
  send?(send: Send, next: () => unknown): unknown;
}

/** One use of a middleware. A lower `place` is further out, and users' middleware is at 0. */
export type Layer = Middleware & { readonly place: number };

export function use(scope: Scope, given: Middleware, place = 0): Subscription {
  // An object of its own, so that one middleware can be used twice and ended once.
  const middleware: Layer = { send: given.send?.bind(given), deliver: given.deliver?.bind(given), place };
  scope.change({ middleware: [...scope.own.middleware, middleware] });
  return subscriptionOf([
    {
      get active(): boolean {
        return scope.own.middleware.includes(middleware) && scope.state !== 'disposed';
      },
      end: () => scope.change({ middleware: scope.own.middleware.filter((other) => other !== middleware) }),
    },
  ]);
}

/** Calls `last` through one hook of each middleware, the first outermost. */
export function through<Hook extends keyof Middleware>(
  middleware: readonly Middleware[],
  hook: Hook,
  subject: Parameters<NonNullable<Middleware[Hook]>>[0],
  last: () => unknown,
  at = 0,
): unknown {
  while (at < middleware.length && !middleware[at][hook]) at++;
  if (at === middleware.length) return last();
  let inner: unknown;
  const result = middleware[at][hook]!(
    subject as never,
    () => (inner = through(middleware, hook, subject, last, at + 1)),
  );
  // One that calls `next` and forgets to return its result would otherwise lose the reply, or a rejection.
  return result === undefined ? inner : result;
}
