import { notify } from '../delivery/dispatch.js';
import { SubscriberCollected } from '../messages/notices.js';
import type { Part, Scope } from '../scopes/scope.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { finalizers, soon } from '../util/platform.js';
import { noteCollected } from './pile-up.js';

/** Ends the scope's own subscriptions whose owners have been collected. */
export function sweep(scope: Scope): void {
  for (const entry of scope.ownEntries()) {
    if (entry.ended || entry.active) continue;
    if (entry.isBusy) scope.usage.collected++;
    noteCollected(scope, entry);
    entry.end();
    if (!entry.traits.dormant) notify(scope, new SubscriberCollected(entry.name));
  }
  scope.sweepAbove = Math.max(scope.sweepAbove, 2 * scope.size);
}

/** One finalizer serves all the subscribers of a scope, since one for each would take a tenth more memory. */
function finalizerFor(ref: WeakRef<Scope>): () => void {
  let due = false;
  const run = (): void => {
    const scope = ref.deref();
    due = false;
    if (scope) sweep(scope);
  };
  return () => {
    if (!due) soon(run);
    due = true;
  };
}

// Weakly, since the scope may lead to the owner.
const finalizerOf: Part<() => void> = (scope) => finalizerFor(new WeakRef(scope));

/** Ends a subscription once its owner, and so its subscriber, has been collected. */
export function endOnCollection(scope: Scope, subscriber: Subscriber): void {
  const finalizer = scope.part(finalizerOf);
  finalizers.register(subscriber, finalizer);
  // On Node 20 another library can stop all the finalizers of a process, so growth calls for a sweep too.
  if (scope.size > scope.sweepAbove) finalizer();
}
