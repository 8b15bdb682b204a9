import { isThenable, refuse } from '../../messages/check-messages.js';
import { chainOf, keyOf, type MessageClass } from '../../messages/kinds.js';
import type { Subscription } from '../../messages/results.js';
import { subscriptionOf } from '../../subscriptions/subscription.js';
import { report } from '../notify.js';
import type { Scope } from '../scope.js';

export function whileSubscribed(scope: Scope, type: MessageClass, start: () => () => void): Subscription {
  const name = `whileSubscribed(${type.name})`;
  const keys = [keyOf(type), ...chainOf(keyOf(type))];
  let stop: (() => unknown) | undefined;
  let started = false;
  let changing = false;

  const fail = (error: unknown): void => report(scope, type, name, error);
  const isWanted = (): boolean =>
    watch.active && scope.lineage.some(({ buckets }) => keys.some((key) => buckets.has(key)));

  const update = (): void => {
    // `start` and `stop` may themselves subscribe or unsubscribe. The loop sees to that once they have returned.
    if (changing) return;
    changing = true;
    while (started !== isWanted()) {
      try {
        started = !started;
        const action = started ? start : stop;
        stop = undefined;
        const result = action?.();
        if (isThenable(result)) result.then(undefined, fail);
        if (started && typeof result !== 'function') refuse(name, result, 'a start that returns its stop function');
        if (started) stop = result as () => unknown;
      } catch (error) {
        fail(error);
      }
    }
    changing = false;
  };

  const watch = {
    active: true,
    end(): void {
      watch.active = false;
      for (const above of scope.lineage) above.watchers!.delete(update);
      scope.attachments!.delete(watch);
      update();
    },
  };
  for (const above of scope.lineage) (above.watchers ??= new Set()).add(update);
  (scope.attachments ??= new Set()).add(watch);
  update();
  return subscriptionOf([watch]);
}
