import { HandlerEvicted } from '../../messages/notices.js';
import type { Body } from '../../subscriptions/entry.js';
import type { Step } from '../call.js';
import { notify } from '../notify.js';

export function withEviction(next: Step, { entry, options }: Body): Step {
  const { evictAfter } = options;
  if (!evictAfter) return next;
  let streak = 0;
  return (call) => {
    call.onEnd((failed, error) => {
      // A call that was declined, or that its sender gave up on, says nothing about the handler.
      if (call.aborted || (call.declined && !failed)) return;
      streak = failed ? streak + 1 : 0;
      if (streak < evictAfter || !entry.bucket) return;
      entry.end();
      notify(call.scope, new HandlerEvicted(entry.name, error), call.parent);
    });
    return next(call);
  };
}
