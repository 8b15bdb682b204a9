import type { Scope } from '../scopes/scope.js';
import { soon } from '../util/platform.js';
import { forceCollections } from './forced-collection.js';
import { warnOfPileUp } from './pile-up.js';

/** Traffic keeps dropped owners from the collector. Where the bus cannot force a collection, it can at least say so. */
export function watchWeakTraffic(root: Scope): void {
  // Weakly, since a finalizer holds the usage.
  root.usage.watcher = lookSoon.bind(undefined, new WeakRef(root));
}

function lookSoon(ref: WeakRef<Scope>): void {
  soon(() => {
    const root = ref.deref();
    if (root && !forceCollections(root)) warnOfPileUp(root);
  });
}
