// These two serve all buses, and are never collected. V8 runs the finalizers of one registry a turn, and on Node 20 it
// stops running any, for good, once a registry is collected while it has some to run.
import type { Body, Entry } from './entry.js';
import { shrinkTables } from './owners.js';

/** Calls a function once its target has been collected. The function must not lead to a bus. */
export const cleanups = new FinalizationRegistry<() => void>((cleanup) => cleanup());

const bodies = new FinalizationRegistry<WeakRef<Entry>>((ref) => {
  const entry = ref.deref();
  shrinkTables(entry?.registry.root.adopted);
  if (entry?.bucket) entry.registry.onCollected(entry);
});

/** Ends a subscription once its owner, and so its body, has been collected. */
export function endOnCollection(body: Body): void {
  // Weakly, since the entry leads to its bus, and that may lead to the owner. No function, and no token to unregister
  // with, which would each take more memory: the finalizer of an ended entry does nothing.
  bodies.register(body, new WeakRef(body.entry));
}
