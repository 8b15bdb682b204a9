import { type Call, enter } from '../delivery/call.js';
import { reportFailure } from '../delivery/dispatch.js';
import { NoHandlerError } from '../messages/errors.js';
import { Notice } from '../messages/kinds.js';
import { type Chain, compose } from '../scopes/middleware.js';
import type { Settings } from '../scopes/settings.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { isWanted } from './waiting.js';
import type { Wrapper } from './wrapper.js';

/** Whether middleware may call the handler now. Throws if it is too late for a call that somebody counts on. */
export function mayAttempt(call: Call, isRepeat: boolean): boolean {
  if (isWanted(call)) return true;
  if (call.aborted) throw call.aborted.reason;
  if (isRepeat) throw new NoHandlerError(`${call.name} is no longer subscribed, so it is not called again.`);
  call.decline();
  return false;
}

/** One call on its way through middleware, which may call the handler any number of times. */
class Passage {
  hasStarted = false;

  constructor(
    readonly call: Call,
    readonly subscriber: Subscriber,
  ) {}

  report(error: unknown): void {
    reportFailure(this.call, error);
  }
}

type Stage = (passage: Passage) => unknown;

function through(chain: Settings['deliver'], last: Stage, passage: Passage): unknown {
  if (chain === undefined) return last(passage);
  const { call, subscriber } = passage;
  const { verb, message } = call.delivery;
  const subject = { verb, message, handler: call.name, context: call.context, owner: subscriber.owner };
  return (chain as Chain<typeof subject>)(subject, last, passage);
}

/** The `deliver` hooks of the bus's middleware, and inside them those of the `use` option. */
export const withMiddleware: Wrapper = (next, { use = [] }) => {
  const own = compose(use, 'deliver');
  const start: Stage = (passage) => {
    passage.hasStarted = true;
    return enter(passage.call, next, passage.subscriber);
  };
  const attempt: Stage = (passage) =>
    mayAttempt(passage.call, passage.hasStarted)
      ? through(hooksFor(passage.call, 'innerDeliver'), start, passage)
      : undefined;
  const inner: Stage = own ? (passage) => through(own, attempt, passage) : attempt;
  return (call, subscriber) => through(hooksFor(call, 'deliver'), inner, new Passage(call, subscriber));
};

/** Middleware that fails must not take the report of its failure down with it. */
function hooksFor(call: Call, which: 'deliver' | 'innerDeliver'): Settings['deliver'] {
  const chain = call.scope.settings[which];
  return chain && !(call.message instanceof Notice) ? chain : undefined;
}
