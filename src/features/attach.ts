import type { Subscription } from '../messages/results.js';
import { endHooksOf, type Scope } from '../scopes/scope.js';
import { subscriptionOf } from '../subscriptions/subscription.js';
import { onAbort } from '../util/on-abort.js';

/** Starts something that is ended like a subscription: by hand, by its signal, or when the scope is closed or disposed. */
export function attach(
  scope: Scope,
  signal: AbortSignal | undefined,
  until: 'closed' | 'disposed',
  start: () => () => void,
): Subscription {
  if (signal?.aborted) return subscriptionOf([]);
  let active = true;
  let stop: (() => void) | undefined = undefined;
  const end = (): void => {
    if (!active) return;
    active = false;
    release();
    stop?.();
  };
  const hook = (): void => (until === 'closed' ? end() : release());
  const forget = signal && onAbort(signal, end);
  const hooks = scope.part(endHooksOf).add(hook);
  const release = (): void => {
    forget?.();
    hooks.delete(hook);
  };
  stop = start();
  // `start` may have run users' code.
  if (!active) stop();
  return subscriptionOf([
    {
      get active(): boolean {
        return active && !signal?.aborted && scope.state !== 'disposed';
      },
      end,
    },
  ]);
}
