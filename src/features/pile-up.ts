// Where no collection can be forced, the bus cannot cure a pile of dropped owners, but it can notice one.
import { notify } from '../delivery/dispatch.js';
import type { MessageType } from '../messages/message-type.js';
import { LeakSuspected } from '../messages/notices.js';
import type { Part, Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { ensure } from '../util/values.js';
import { commonest } from './leaks.js';

const AT_LEAST = 1000;
/** It looks each time that the count has grown this much, and warns of a class that has grown at so many looks in a row. */
const STEP = 1.25;
const ROUNDS = 3;

interface Watch {
  /** The count at the last look, or the lowest since. */
  seen: number;
  /** For each class: its subscribers at the last look, and how often they have grown with none collected. */
  readonly growth: WeakMap<MessageType, { count: number; rounds: number }>;
  readonly warned: WeakSet<MessageType>;
}

const watchOf: Part<Watch> = () => ({ seen: 0, growth: new WeakMap(), warned: new WeakSet() });

export function noteCollected({ root }: Scope, { bucket }: Entry): void {
  root.find(watchOf)?.growth.delete(bucket!.type);
}

export function warnOfPileUp(root: Scope): void {
  const watch = root.part(watchOf);
  const total = root.usage.count;
  watch.seen = Math.min(watch.seen, total);
  if (total < AT_LEAST || total < watch.seen * STEP) return;
  watch.seen = total;

  const byType = new Map<MessageType, Entry[]>();
  for (const entry of root.entries()) {
    if (entry.isBusy && (entry.registry as Scope).settings.leakThreshold !== Infinity) {
      ensure(byType, entry.bucket!.type, () => []).push(entry);
    }
  }
  for (const [type, entries] of byType) {
    const count = entries.length;
    const growth = ensure(watch.growth, type, () => ({ count, rounds: 0 }));
    growth.rounds = count > growth.count ? growth.rounds + 1 : 0;
    growth.count = count;
    if (count < AT_LEAST || growth.rounds < ROUNDS || watch.warned.has(type)) continue;
    watch.warned.add(type);
    warn(type, entries);
  }
}

function warn(type: MessageType, entries: Entry[]): void {
  const counts = new Map<string, number>();
  for (const { name } of entries) counts.set(name, (counts.get(name) ?? 0) + 1);
  const text =
    `${entries.length} weak subscribers of ${type.name} pile up, most of them ${commonest(counts)}. An owner that gets steady ` +
    'traffic is not collected: end its subscriptions with dispose(), `using`, a signal or a scope. ' +
    'If they are all alive, set leakThreshold: Infinity.';
  const notice = new LeakSuspected(type.prototype.constructor, entries.length, text);
  if (!notify(entries.at(-1)!.registry as Scope, notice)) console.warn('%s', text);
}
