import type { Hook } from '../delivery/call.js';
import { notify } from '../delivery/dispatch.js';
import { HandlerEvicted } from '../messages/notices.js';
import { refused } from './mailbox.js';
import type { Wrapper } from './wrapper.js';

export const withEviction: Wrapper = (next, { evictAfter }, entries) => {
  if (!evictAfter) return next;
  let streak = 0;
  const count: Hook = (call, failed, error) => {
    // A call that was declined, refused or given up on says nothing about the handler.
    if (call.aborted || refused.has(call) || (call.declined && !failed)) return;
    streak = failed ? streak + 1 : 0;
    if (streak < evictAfter || call.entry.ended) return;
    for (const entry of entries) entry.end();
    notify(call.scope, new HandlerEvicted(call.name, error), call.delivery.parent);
  };
  return (call, subscriber) => {
    call.onEnd(count);
    return next(call, subscriber);
  };
};
