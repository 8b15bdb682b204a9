import type { Delivery } from '../delivery/call.js';
import { ensure } from '../util/values.js';
import type { Wrapper } from './wrapper.js';

/** The handlers that a send has called, by owner. */
const calledBy = new WeakMap<Delivery, Map<object, unknown[]>>();

/** A method runs once for one message, however many of its decorators match. */
export const withSingleCall: Wrapper = (next, { stack }) => {
  if (!stack) return next;
  return (call, subscriber) => {
    const { owner, target } = subscriber;
    const byOwner = ensure(calledBy, call.delivery, () => new Map());
    const called = ensure(byOwner, owner!, () => []);
    if (called.includes(target)) return call.decline();
    called.push(target);
    return next(call, subscriber);
  };
};
