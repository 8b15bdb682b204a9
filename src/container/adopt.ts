import { subscribe } from '../delivery/subscribe.js';
import { isObject } from '../messages/check-messages.js';
import { type MessageClass, prototypeOf } from '../messages/kinds.js';
import { declarationsOf } from '../subscriptions/declarations.js';
import type { Entry } from '../subscriptions/entry.js';
import { entriesOf } from '../subscriptions/owners.js';
import { builds } from './builds.js';
import { homeFor, homesAbove } from './homes.js';
import type { Container } from './internals.js';
import type { ListedClass } from './listed-class.js';

/** The subscriptions of what a container owns, where it shares the bus of another. */
const owned = new WeakMap<Container, Set<Entry>>();

/** What plain factories gave, and for which container. */
const lent = new WeakMap<object, Container>();

export function subscribes(value: unknown): value is object {
  return isObject(value) && declarationsOf(value).length > 0;
}

/** The listings of a class that a container can see. */
export function listingsOf(container: Container, type: unknown): ListedClass[] {
  return homesAbove(container).flatMap(({ bus }) => (bus.scope.listings?.get(type as object) ?? []) as ListedClass[]);
}

export function isListed(container: Container, type: MessageClass): boolean {
  // A token may have been given another class since it was listed.
  return listingsOf(container, type).length > 0 || builds.some((build) => build.listed && build.type === type);
}

/** Subscribes an instance that `resolver` hands out and `owner` owns, unless that was done before. */
export function adopt(instance: object, resolver: Container, owner: Container): void {
  const home = homeFor(owner, resolver);
  if (!home || home.seen.has(instance)) return;
  const type = prototypeOf(instance)!.constructor as MessageClass;
  if (isListed(resolver, type)) {
    for (const listing of listingsOf(resolver, type)) listing.offer(instance);
    return;
  }
  subscribe(home.bus.scope, instance, declarationsOf(instance), undefined, (entries) => {
    home.seen.add(instance);
    if (owner !== home.container) own(owner, entries);
  });
}

/** Notes that a plain factory has this instance for `owner`, and may give it to another container too. */
export function lend(instance: object, owner: Container): void {
  lent.set(instance, owner);
}

/** A factory's result belongs to the container that asked, until a second one gets it too: then it is shared. */
export function adoptFromFactory(
  instance: object,
  resolver: Container,
  owner: Container,
  holder: () => Container,
): void {
  const home = homeFor(owner, resolver);
  const first = lent.get(instance);
  if (home && !home.seen.has(instance)) {
    lend(instance, owner);
  } else if (home && first && first !== owner) {
    lent.delete(instance);
    owner = holder();
    if (first === owner) return;
    for (const entry of entriesOf(instance)) if (entry.ref && entry.registry.root === home.bus.scope.root) entry.end();
    home.seen.delete(instance);
  }
  adopt(instance, resolver, owner);
}

// A function of its own, so that the cleanups cannot see the instance.
export function own(container: Container, entries: Iterable<Entry>): void {
  const all = owned.get(container) ?? new Set();
  owned.set(container, all);
  for (const entry of entries) {
    all.add(entry);
    entry.onEnd(() => all.delete(entry));
  }
}

export function endOwned(container: Container): void {
  owned.get(container)?.forEach((entry) => entry.end());
}
