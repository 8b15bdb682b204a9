import type { Entry } from '../subscriptions/entry.js';
import { promised } from './waiting.js';
import type { Wrapper } from './wrapper.js';

/** An entry that has ended no longer knows its class, and `once` ends it before its call. */
export const spentBuckets = new WeakMap<Entry, Entry['bucket']>();

export const withOnce: Wrapper = (next, { once }, entries) => {
  if (!once) return next;
  return (call, subscriber) => {
    promised.add(call);
    spentBuckets.set(call.entry, call.entry.bucket);
    for (const entry of entries) entry.end();
    return next(call, subscriber);
  };
};
