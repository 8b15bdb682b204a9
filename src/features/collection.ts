import { notify } from '../delivery/dispatch.js';
import { SubscriberCollected } from '../messages/notices.js';
import type { Part, Scope } from '../scopes/scope.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { finalizers, soon } from '../util/platform.js';
import { noteCollected, watchForPileUp } from './pile-up.js';

/** One finalizer serves all the subscribers of a scope, since one for each would take a tenth more memory. */
function finalizerFor(ref: WeakRef<Scope>): () => void {
  let due = false;
  const sweep = (): void => {
    const scope = ref.deref();
    due = false;
    for (const entry of scope?.ownEntries() ?? []) {
      if (entry.ended || entry.active) continue;
      noteCollected(scope!, entry);
      entry.end();
      notify(scope!, new SubscriberCollected(entry.name));
    }
  };
  return () => {
    if (!due) soon(sweep);
    due = true;
  };
}

// Weakly, since the scope may lead to the owner.
const finalizerOf: Part<() => void> = (scope) => finalizerFor(new WeakRef(scope));

/** Ends a subscription once its owner, and so its subscriber, has been collected. */
export function endOnCollection(scope: Scope, subscriber: Subscriber): void {
  finalizers.register(subscriber, scope.part(finalizerOf));
  watchForPileUp(scope.root);
}
