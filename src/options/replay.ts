import type { Delivery } from '../delivery/call.js';
import type { Entry } from '../subscriptions/entry.js';
import type { Wrapper } from './wrapper.js';

/** For each entry with retained events still to come: what delivers them, unless it is given one of those. */
export const backlogs = new WeakMap<Entry, (current: Delivery) => void>();

/** An event that is sent during the replay waits for the rest of it. */
export const withReplay: Wrapper = (next, { replay }) => {
  if (!replay) return next;
  return (call, subscriber) => {
    backlogs.get(call.entry)?.(call.delivery);
    return call.entry.ended ? call.decline() : next(call, subscriber);
  };
};
