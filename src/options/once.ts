import type { Wrapper } from './wrapper.js';

export const withOnce: Wrapper = (next, { once }, entries) => {
  if (!once) return next;
  return (call, subscriber) => {
    call.more.final = true;
    for (const entry of entries) entry.end();
    return next(call, subscriber);
  };
};
