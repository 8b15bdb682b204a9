import { ANY_CHANNEL, classNameOf, kindOf, nameOf } from '../../messages/kinds.js';
import type { BusSnapshot } from '../../messages/results.js';
import { queuesOf } from '../queue.js';
import type { Scope } from '../scope.js';
import { workOf } from '../work.js';

export function queuedIn(scope: Scope): number {
  return queuesOf(scope).reduce((sum, { size }) => sum + size, 0);
}

export function inspect(scope: Scope): BusSnapshot {
  // A class that each scope builds for itself is shown where it was listed, and where it has been built.
  const entries = scope
    .family()
    .flatMap((each) => each.entries())
    .filter(({ active, listing, body, registry }) => active && (body ?? (listing?.origin ?? registry) === registry));
  return {
    subscriptions: entries
      .sort((a, b) => a.order - b.order)
      .map(({ bucket, channel = null, name, standing: { priority }, ref }) => {
        const kind = kindOf(bucket!.key);
        const isJson = channel === null || typeof channel === 'string' || Number.isFinite(channel);
        return {
          message: nameOf(bucket!.key),
          handler: name,
          kind: kind === 'notice' ? 'event' : kind,
          channel: isJson ? (channel as string) : channel === ANY_CHANNEL ? '*' : String(channel),
          // JSON has no infinities.
          priority: Math.max(-Number.MAX_VALUE, Math.min(priority, Number.MAX_VALUE)),
          weak: !!ref,
        };
      }),
    running: workOf(scope)
      .filter(({ waiting }) => !waiting)
      .map(({ message, name, since }) => ({
        message: classNameOf(message),
        handler: name,
        elapsedMs: Math.max(0, Date.now() - since!),
      })),
    queued: queuedIn(scope),
    held: scope.heldCount,
  };
}
