import type { Body, Entry } from '../../subscriptions/entry.js';
import { byOrder } from '../../subscriptions/routes.js';
import type { Step } from '../call.js';
import { currentLink } from '../cascade.js';
import { Delivery } from '../delivery.js';
import { byAge, type Retained, retainedFor } from '../retained.js';
import type { Scope } from '../scope.js';
import { callEach } from '../verbs/publish.js';

/** For each entry with retained events still to come: what delivers them. */
const backlogs = new WeakMap<Entry, () => void>();
const replays = new WeakSet<Delivery>();

/** Takes the retained events for these new entries. What it returns delivers them, oldest first. */
export function prepareReplay(scope: Scope, entries: readonly Entry[]): () => void {
  const targets = new Map<Retained, Entry[]>();
  for (const entry of entries) {
    for (const retained of retainedFor(scope, entry.bucket!.key, entry.channel)) {
      targets.set(retained, [...(targets.get(retained) ?? []), entry]);
    }
    backlogs.set(entry, flush);
  }
  const backlog = [...targets.keys()].sort(byAge).reverse();

  function flush(): void {
    while (backlog.length) {
      const retained = backlog.pop()!;
      const delivery = new Delivery(scope, retained.verb, retained.message, retained, currentLink());
      replays.add(delivery);
      callEach(delivery, targets.get(retained)!.sort(byOrder));
    }
    for (const entry of entries) backlogs.delete(entry);
  }
  return flush;
}

/** An event that is sent during the replay waits for the rest of it. */
export function withReplay(next: Step, { entry, options }: Body): Step {
  if (!options.replay) return next;
  return (call) => {
    if (!replays.has(call.delivery)) backlogs.get(entry)?.();
    call.declined = !entry.bucket;
    return call.declined ? undefined : next(call);
  };
}
