import type { Declaration, Entry } from '../subscriptions/entry.js';
import { type Holding, subscribeAll } from '../subscriptions/subscribe.js';
import { countForLeaks } from './leaks.js';
import { prepareReplay } from './options/replay.js';
import type { Scope } from './scope.js';

/** Subscribes all of the declarations or none, and gives their entries. */
export function subscribe(
  scope: Scope,
  owner: object | undefined,
  declarations: readonly Declaration[],
  holding?: Holding,
  /** Gets the entries before any handler can run. */
  prepare?: (entries: Entry[]) => void,
): Entry[] {
  scope.assertOpen('subscribe');
  const added = new Map<Entry, Declaration>();
  const entries = subscribeAll(scope, owner, declarations, added, holding);
  prepare?.(entries);
  welcome(scope, added);
  return entries;
}

/** Does what new subscriptions set off, once they are all in place. */
export function welcome(scope: Scope, added: ReadonlyMap<Entry, Declaration>): void {
  let replaying: Entry[] | undefined;
  for (const [entry, { options }] of added) if (options.replay && entry.bucket) (replaying ??= []).push(entry);
  const replay = replaying && prepareReplay(scope, replaying);
  if (scope.cover.settings.leakThreshold) for (const entry of added.keys()) countForLeaks(scope, entry);
  replay?.();
  scope.announce();
}
