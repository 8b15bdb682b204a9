import { report } from '../delivery/dispatch.js';
import type { MessageClass } from '../messages/kinds.js';
import { OBJECT, type MessageType } from '../messages/message-type.js';
import { HandlerFailed } from '../messages/notices.js';
import { type Scope, watchSubscriptions } from '../scopes/scope.js';
import type { Bucket } from '../subscriptions/entry.js';
import { isThenable, refuse } from '../util/values.js';

function hasSubscriber(channels: Map<unknown, Bucket> | undefined): boolean {
  for (const bucket of channels?.values() ?? []) for (const { traits } of bucket) if (!traits.dormant) return true;
  return false;
}

/** Gives what ends it. */
export function whileSubscribed(
  scope: Scope,
  given: MessageClass,
  type: MessageType,
  start: () => () => void,
): () => void {
  const name = `whileSubscribed(${type.name})`;
  const types = type.lineage.filter((each) => each === type || each !== OBJECT);
  let stop: (() => unknown) | undefined;
  let watching = true;
  let started = false;
  let changing = false;

  const fail = (error: unknown): void => report(scope, new HandlerFailed(given, name, error));
  const isWanted = (): boolean =>
    watching && scope.lineage.some(({ buckets }) => types.some((each) => hasSubscriber(buckets?.get(each))));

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

  const unwatch = watchSubscriptions(scope, update);
  update();
  return () => {
    watching = false;
    unwatch();
    update();
  };
}
