import { keyOf, Notice, prototypeOf } from '../messages/kinds.js';
import type { SuspendOptions } from '../messages/options.js';
import type { SuspendHandle } from '../messages/results.js';
import { keysOf } from '../subscriptions/routes.js';
import type { Delivery } from './delivery.js';
import { fullError } from './queue.js';
import type { Scope } from './scope.js';

export interface Suspension {
  readonly scope: Scope;
  readonly keys: readonly object[] | undefined;
  readonly drop: boolean | undefined;
}

export interface Held {
  readonly delivery: Delivery;
  readonly release: (delivery: Delivery) => void;
  /** The suspensions that held it when it was sent. Any of them may discard it. */
  readonly by: readonly Suspension[];
}

function suspensionsOf({ scope, message }: Delivery): readonly Suspension[] {
  const { suspensions } = scope.cover;
  if (!suspensions.length) return suspensions;
  const own = keysOf(prototypeOf(message)!);
  return suspensions.filter(
    ({ keys }) => !(message instanceof Notice) && (keys?.some((key) => own.includes(key)) ?? true),
  );
}

/** Takes the event if a suspension covers it, and says whether one did. */
export function hold(delivery: Delivery, release: Held['release']): boolean {
  const by = suspensionsOf(delivery);
  if (!by.length) return false;
  if (by.some(({ drop }) => drop)) {
    delivery.subject?.withdrawn?.();
    return true;
  }
  const { scope, message } = delivery;
  const { queueLimit } = scope.cover.settings;
  if (by[0].scope.heldCount >= queueLimit) throw fullError('The suspension', queueLimit, message);
  delivery.parent = undefined;
  (scope.root.held ??= new Set()).add({ delivery, release, by });
  for (const above of scope.lineage) above.heldCount++;
  return true;
}

/** The events that are held for a scope and those below it, oldest first. */
export function heldIn(scope: Scope): Held[] {
  return scope.heldCount ? [...scope.root.held!].filter(({ delivery }) => scope.covers(delivery.scope)) : [];
}

/** Says whether it was still held. */
export function unhold(held: Held): boolean {
  const { scope } = held.delivery;
  if (!scope.root.held!.delete(held)) return false;
  for (const above of scope.lineage) above.heldCount--;
  return true;
}

export function suspend(scope: Scope, { only, drop }: SuspendOptions = {}): SuspendHandle {
  const suspension: Suspension = { scope, keys: only?.map(keyOf), drop };
  scope.change({ suspensions: [...scope.own.suspensions, suspension] });

  const end = (discard: boolean): void => {
    if (!scope.own.suspensions.includes(suspension)) return;
    scope.change({ suspensions: scope.own.suspensions.filter((other) => other !== suspension) });
    const waiting = heldIn(scope);
    if (discard)
      for (const held of waiting)
        if (held.by.includes(suspension) && unhold(held)) held.delivery.subject?.withdrawn?.();
    // Asked anew for each, since a handler may suspend or dispose the bus.
    for (const held of waiting) if (!suspensionsOf(held.delivery).length && unhold(held)) held.release(held.delivery);
  };
  return { resume: () => end(false), discard: () => end(true) };
}
