import { notify } from '../delivery/dispatch.js';
import type { MessageType } from '../messages/message-type.js';
import { LeakSuspected } from '../messages/notices.js';
import type { Part, Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { ensure } from '../util/values.js';

interface Tally {
  count: number;
  /** The count at the last notice. */
  reported: number;
  readonly stacks: Map<string, number>;
}

/** For each class, where its subscribers came from. */
const talliesOf: Part<Map<MessageType, Tally>> = () => new Map();

function currentStack(): string {
  const { stackTraceLimit } = Error;
  // The bus and the container alone may fill the usual ten frames.
  Reflect.set(Error, 'stackTraceLimit', 30);
  const { stack = '' } = new Error('Subscribed');
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return stack;
}

/** What has the highest count. */
export function commonest(counts: Map<string, number>): string {
  return [...counts].sort((a, b) => b[1] - a[1])[0][0];
}

/** The bus's `leakThreshold`. */
export function countForLeaks(scope: Scope, entry: Entry): void {
  if (entry.ended) return;
  const { type } = entry.bucket!;
  const leaks = scope.part(talliesOf);
  const tally = ensure(leaks, type, () => ({ count: 0, reported: 0, stacks: new Map() }));
  const stack = currentStack();
  const add = (change: number): void => {
    const fromHere = (tally.stacks.get(stack) ?? 0) + change;
    if (fromHere) tally.stacks.set(stack, fromHere);
    else tally.stacks.delete(stack);
    if (!(tally.count += change)) leaks.delete(type);
  };
  add(1);
  entry.onEnd(() => add(-1));

  if (tally.count <= scope.settings.leakThreshold! || tally.count < tally.reported * 2) return;
  tally.reported = tally.count;
  notify(scope, new LeakSuspected(type.prototype.constructor, tally.count, commonest(tally.stacks)));
}
