import type { Channel } from '../messages/kinds.js';
import type { MessageType } from '../messages/message-type.js';
import type { Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { findOwner } from '../subscriptions/owners.js';
import type { Matches } from '../subscriptions/registry.js';

/** Accepts the subscriptions to one class and on one channel, as far as those are given. */
export function matching(type?: MessageType, channel?: Channel): Matches {
  return (filed) => (!type || filed.type === type) && (channel === undefined || filed.channel === channel);
}

/** The subscriptions of an owner or a listed class, in this scope and those below it. */
export function ownedBy(scope: Scope, owner: object, matches: Matches): Entry[] {
  return [...(findOwner(owner)?.entries ?? []), ...(scope.lister?.entriesOf(owner) ?? [])].filter(
    ({ bucket, registry }) => bucket && matches(bucket) && scope.covers(registry),
  );
}

export function unregister(scope: Scope, owner: object, matches: Matches): void {
  // First, while each listing can still tell its instance.
  if (typeof owner === 'function') for (const { lister } of scope.family()) lister?.unlist(owner, matches);
  for (const entry of ownedBy(scope, owner, matches)) entry.end();
}
