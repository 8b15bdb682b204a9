import type { Call } from '../delivery/call.js';
import { LinkedList } from '../util/linked-list.js';
import { currentOf } from './schedule.js';
import { promised } from './waiting.js';
import type { Wrapper } from './wrapper.js';

export const withOnce: Wrapper = (next, { once }, entries) => {
  if (!once) return next;
  return (call, subscriber) => {
    const { identity } = subscriber;
    promised.set(call.entry, call.entry.bucket);
    if (identity) {
      // The subscription is about to end, so only this tells the call of its owner's disposal.
      const running = (identity.running ??= new LinkedList());
      const link = running.add({ ownerDisposed: () => revoke(call) });
      call.onEnd(() => running.remove(link));
    }
    for (const entry of entries) entry.end();
    return promised.has(call.entry) ? next(call, subscriber) : call.decline();
  };
};

function revoke(call: Call): void {
  const current = currentOf(call);
  promised.delete(call.entry);
  if (current.track().waiting) current.ownerDisposed();
}
