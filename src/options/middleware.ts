import { type Call, enter, type Step } from '../delivery/call.js';
import { NoHandlerError } from '../messages/errors.js';
import { Notice } from '../messages/kinds.js';
import { type Chain, compose } from '../scopes/middleware.js';
import type { Settings } from '../scopes/settings.js';
import type { Subscriber } from '../subscriptions/entry.js';
import type { Wrapper } from './wrapper.js';

/** Whether middleware may call the handler now. Throws if it is too late for a call that somebody counts on. */
export function mayAttempt(call: Call): boolean {
  if (call.wanted) return true;
  if (call.rare?.aborted) throw call.rare.aborted.reason;
  if (call.started) throw new NoHandlerError(`${call.name} is no longer subscribed, so it is not called again.`);
  call.declined = true;
  return false;
}

function through(chain: NonNullable<Settings['deliver']>, last: Step, call: Call, subscriber: Subscriber): unknown {
  const { verb, message } = call.delivery;
  const subject = { verb, message, handler: call.name, context: call.context, owner: subscriber.owner };
  return (chain as Chain<typeof subject>)(subject, last, call, subscriber);
}

/** The `deliver` hooks of the bus's middleware, and inside them those of the `use` option. */
export const withMiddleware: Wrapper = (next, { use = [] }) => {
  const own = compose(use, 'deliver');
  const enterNext: Step = (call, subscriber) => enter(call, next, subscriber);
  const attempt: Step = (call, subscriber) => {
    const { innerDeliver } = call.scope.settings;
    if (!mayAttempt(call)) return undefined;
    return innerDeliver && !isNotice(call)
      ? through(innerDeliver, enterNext, call, subscriber)
      : enter(call, next, subscriber);
  };
  const inner: Step = own ? (call, subscriber) => through(own, attempt, call, subscriber) : attempt;
  return (call, subscriber) => {
    const { deliver } = call.scope.settings;
    return deliver && !isNotice(call) ? through(deliver, inner, call, subscriber) : inner(call, subscriber);
  };
};

/** Middleware that fails must not take the report of its failure down with it. */
function isNotice({ message }: Call): boolean {
  return message instanceof Notice;
}
