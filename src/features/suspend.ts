import type { Delivery } from '../delivery/call.js';
import { fullError } from '../messages/errors.js';
import { type MessageType, typeOf } from '../messages/message-type.js';
import type { SuspendHandle } from '../messages/results.js';
import type { Part, Scope } from '../scopes/scope.js';
import type { Suspension } from '../scopes/settings.js';
import { inThisContext } from '../util/platform.js';

export interface Held {
  readonly delivery: Delivery;
  readonly release: () => void;
  /** The suspensions that covered it when it was sent. Any of them may discard it. */
  readonly by: readonly Suspension[];
}

/** The events that are held for a scope and those below it, oldest first. */
const heldOf: Part<Set<Held>> = () => new Set();

export function heldIn(scope: Scope): Held[] {
  return [...(scope.find(heldOf) ?? [])];
}

/** The suspensions that cover an event now. */
export function suspensionsOf(scope: Scope, event: object): readonly Suspension[] {
  const { suspensions } = scope.settings;
  if (!suspensions.length) return suspensions;
  const { kind, lineage } = typeOf(event);
  return suspensions.filter(
    ({ types }) => kind !== 'notice' && (types?.some((type) => lineage.includes(type)) ?? true),
  );
}

/** Takes the event, and says so, unless no suspension covered it when it was sent (`by`) or none does any more. */
export function hold(delivery: Delivery, by: readonly Suspension[], release: () => void): boolean {
  const { scope, message } = delivery;
  if (by.some(({ drops }) => drops)) {
    delivery.envelope.subject?.withdrawn?.();
    return true;
  }
  if (!by.length || !suspensionsOf(scope, message).length) return false;
  const { queueLimit } = scope.settings;
  if (by[0].load() >= queueLimit) throw fullError('The suspension', queueLimit, message);
  delivery.parent = undefined;
  const held = { delivery, release: inThisContext(release), by };
  for (const above of scope.lineage) above.part(heldOf).add(held);
  return true;
}

/** Says whether it was still held. */
export function unhold(held: Held): boolean {
  return held.delivery.scope.lineage.every((above) => above.part(heldOf).delete(held));
}

/** Whether no suspension covers it any more. */
export function isFree({ delivery }: Held): boolean {
  return !suspensionsOf(delivery.scope, delivery.message).length;
}

export function suspend(scope: Scope, types: MessageType[] | undefined, drop: boolean | undefined): SuspendHandle {
  const suspension: Suspension = { types, drops: drop, load: () => scope.part(heldOf).size };
  const lift = scope.extend('suspensions', suspension);

  const end = (discard: boolean): void => {
    if (!scope.own.suspensions.includes(suspension)) return;
    lift();
    // For the events that are still in middleware.
    suspension.drops ||= discard;
    const waiting = heldIn(scope);
    for (const held of discard ? waiting : []) {
      if (held.by.includes(suspension) && unhold(held)) held.delivery.envelope.subject?.withdrawn?.();
    }
    // Asked anew for each, since a handler may suspend or dispose the bus.
    for (const held of waiting) if (isFree(held) && unhold(held)) held.release();
  };
  return { resume: () => end(false), discard: () => end(true) };
}
