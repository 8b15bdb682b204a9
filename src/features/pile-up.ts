// V8 marks the heap in steps, and whatever a WeakRef gives out between them survives that collection. So dropped owners
// that get steady traffic are never collected. The bus cannot cure that, but it can notice.
import { notify } from '../delivery/dispatch.js';
import type { MessageType } from '../messages/message-type.js';
import { LeakSuspected } from '../messages/notices.js';
import type { Part, Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { finalizers } from '../util/platform.js';
import { ensure } from '../util/values.js';

const AT_LEAST = 1000;
const COLLECTIONS = 3;

interface Watch {
  armed: boolean;
  /** How many ask for silence, since they force collections themselves. */
  muted: number;
  uses: number;
  /** For each class: its subscribers at the last collection, and how often they have grown with none collected. */
  readonly growth: WeakMap<MessageType, { count: number; rounds: number }>;
  readonly warned: WeakSet<MessageType>;
}

export const pileUpWatchOf: Part<Watch> = () => ({
  armed: false,
  muted: 0,
  uses: 0,
  growth: new WeakMap(),
  warned: new WeakSet(),
});

/** Looks after the next major collection, which an object that nobody keeps tells of. So it needs no timer. */
export function watchForPileUp(root: Scope): void {
  if (root.usage.subscriptions < AT_LEAST || root.part(pileUpWatchOf).armed) return;
  root.part(pileUpWatchOf).armed = true;
  finalizers.register({}, check.bind(undefined, new WeakRef(root)));
}

export function noteCollected({ root }: Scope, { bucket }: Entry): void {
  root.find(pileUpWatchOf)?.growth.delete(bucket!.type);
}

function check(ref: WeakRef<Scope>): void {
  const root = ref.deref();
  if (!root) return;
  const watch = root.part(pileUpWatchOf);
  const isBusy = watch.uses !== root.usage.uses;
  const byType = new Map<MessageType, Entry[]>();
  watch.uses = root.usage.uses;
  watch.armed = false;
  watchForPileUp(root);

  for (const entry of isBusy && !watch.muted ? root.entries() : []) {
    if (entry.weak && (entry.registry as Scope).settings.leakThreshold !== Infinity) {
      ensure(byType, entry.bucket!.type, () => []).push(entry);
    }
  }
  for (const [type, entries] of byType) {
    const count = entries.length;
    const growth = ensure(watch.growth, type, () => ({ count, rounds: 0 }));
    growth.rounds = count > growth.count ? growth.rounds + 1 : 0;
    growth.count = count;
    if (count < AT_LEAST || growth.rounds < COLLECTIONS || watch.warned.has(type)) continue;
    watch.warned.add(type);
    warn(type, entries);
  }
}

function warn(type: MessageType, entries: Entry[]): void {
  const counts = new Map<string, number>();
  for (const { name } of entries) counts.set(name, (counts.get(name) ?? 0) + 1);
  const [[commonest]] = [...counts].sort((a, b) => b[1] - a[1]);
  const text =
    `${entries.length} weak subscribers of ${type.name} pile up, most of them ${commonest}. An owner that gets steady ` +
    'traffic is not collected: end its subscriptions with dispose(), `using`, a signal or a scope, or on Node call ' +
    'reclaim(bus). If they are all alive, set leakThreshold: Infinity.';
  const notice = new LeakSuspected(type.prototype.constructor, entries.length, text);
  if (!notify(entries.at(-1)!.registry as Scope, notice)) console.warn('%s', text);
}
