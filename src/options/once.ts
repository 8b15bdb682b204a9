import { promised } from './waiting.js';
import type { Wrapper } from './wrapper.js';

export const withOnce: Wrapper = (next, { once }, entries) => {
  if (!once) return next;
  return (call, subscriber) => {
    promised.add(call);
    for (const entry of entries) entry.end();
    return next(call, subscriber);
  };
};
