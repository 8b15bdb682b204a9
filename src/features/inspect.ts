import { ANY_CHANNEL } from '../messages/kinds.js';
import type { BusSnapshot } from '../messages/results.js';
import type { Scope } from '../scopes/scope.js';
import { workOf } from '../scopes/work.js';
import type { Entry } from '../subscriptions/entry.js';
import { classNameOf } from '../util/values.js';
import { queuedIn } from './queue.js';
import { heldIn } from './suspend.js';

/** A class that each scope builds for itself is shown where it was listed, and where it has been built. */
function isShown({ active, strong, traits, registry }: Entry): boolean {
  return (
    active &&
    !traits.dormant &&
    (!!strong || (registry as Scope).depthOf(traits) === (registry as Scope).lineage.length)
  );
}

export function shownEntries(scope: Scope): Entry[] {
  return scope
    .entries()
    .filter(isShown)
    .sort((a, b) => a.order - b.order);
}

export function inspect(scope: Scope): BusSnapshot {
  return {
    subscriptions: shownEntries(scope).map(({ bucket, name, traits, weak }) => {
      const { type, channel = null } = bucket!;
      const isJson = channel === null || typeof channel === 'string' || Number.isFinite(channel);
      return {
        message: type.name,
        handler: name,
        kind: type.kind === 'notice' ? 'event' : type.kind,
        channel: isJson ? (channel as string) : channel === ANY_CHANNEL ? '*' : String(channel),
        // JSON has no infinities.
        priority: Math.max(-Number.MAX_VALUE, Math.min(traits.priority, Number.MAX_VALUE)),
        weak: !!weak,
      };
    }),
    running: workOf(scope)
      .filter(({ waiting }) => !waiting)
      .map(({ task: { message, name }, since }) => ({
        message: classNameOf(message),
        handler: name,
        elapsedMs: Math.max(0, Date.now() - since!),
      })),
    queued: queuedIn(scope),
    held: heldIn(scope).length,
  };
}
