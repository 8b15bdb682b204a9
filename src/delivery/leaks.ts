import { LeakSuspected } from '../messages/notices.js';
import type { Entry } from '../subscriptions/entry.js';
import { notify } from './notify.js';
import type { Scope } from './scope.js';

interface Tally {
  count: number;
  /** The count at the last notice. */
  reported: number;
  readonly stacks: Map<string, number>;
}

/** For each class, where its subscribers came from. */
export type Leaks = Map<object, Tally>;

function currentStack(): string {
  const { stackTraceLimit } = Error;
  // The bus and the container alone may fill the usual ten frames.
  Reflect.set(Error, 'stackTraceLimit', 30);
  const { stack = '' } = new Error('Subscribed');
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return stack;
}

/** The bus's `leakThreshold`. */
export function countForLeaks(scope: Scope, entry: Entry): void {
  if (!entry.bucket) return;
  const { key } = entry.bucket;
  const leaks = (scope.leaks ??= new Map<object, Tally>());
  const tally = leaks.get(key) ?? { count: 0, reported: 0, stacks: new Map<string, number>() };
  const stack = currentStack();
  const add = (change: number): void => {
    const fromHere = (tally.stacks.get(stack) ?? 0) + change;
    if (fromHere) tally.stacks.set(stack, fromHere);
    else tally.stacks.delete(stack);
    if ((tally.count += change)) leaks.set(key, tally);
    else leaks.delete(key);
  };
  add(1);
  entry.onEnd(() => add(-1));

  if (tally.count <= scope.cover.settings.leakThreshold! || tally.count < tally.reported * 2) return;
  tally.reported = tally.count;
  const [[commonest]] = [...tally.stacks].sort((a, b) => b[1] - a[1]);
  notify(scope, new LeakSuspected(key.constructor, tally.count, commonest));
}
