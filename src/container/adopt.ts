import { declarationsOf } from '../decorators/decorations.js';
import { watchOwner } from '../decorators/disposers.js';
import { subscribe } from '../features/subscribe.js';
import type { MessageClass } from '../messages/kinds.js';
import { ownerOf } from '../subscriptions/owners.js';
import { isObject, prototypeOf } from '../util/values.js';
import { adoptionOf, isAdopted, own, setAdopted } from './adoption.js';
import { builds } from './builds.js';
import { busesAbove, busFor } from './buses.js';
import { type Container, type Registration, targetOf } from './internals.js';
import { type ListedClass, listOf } from './listed-class.js';

export function subscribes(value: unknown): value is object {
  return isObject(value) && declarationsOf(value).length > 0;
}

/** The listings of a class that a container can see. */
export function listingsOf(container: Container, type: object): ListedClass[] {
  return busesAbove(container).flatMap((each, at) => listOf(each).listingsOf(type, !at));
}

export function isListed(container: Container, type: MessageClass): boolean {
  // A token may have been given another class since it was listed.
  return listingsOf(container, type).length > 0 || builds.some((build) => build.listed && build.type === type);
}

/** Subscribes an instance that `resolver` hands out and `owner` owns, unless that was done before. */
export function adopt(instance: object, resolver: Container, owner: Container, keeper?: Registration): void {
  const home = busFor(owner, resolver);
  if (!home) return;
  const { scope } = home;
  if (isAdopted(instance, scope)) {
    // A proxy that a factory has put around it.
    if (instance !== ownerOf(instance).first) ownerOf(instance).actAs(instance);
    return;
  }
  const type = prototypeOf(instance)!.constructor as MessageClass;
  // Its constructor may have subscribed it before it had all its properties.
  watchOwner(instance);
  if (isListed(resolver, type)) {
    const listings = listingsOf(resolver, type);
    for (const listing of listings) listing.offer(instance);
    if (keeper?.provider.useClass && !ownerOf(instance).entries.length) warnIfSilent(resolver, listings, keeper);
    resolver.listedBefore = undefined;
    return;
  }
  subscribe(scope, instance, declarationsOf(instance), undefined, (entries) => {
    setAdopted(instance, scope, true);
    if (owner !== home.container) own(owner, entries);
  });
}

const warned = new WeakSet<object>();

/** A second singleton of a listed class is what everybody injects, and it never hears. */
function warnIfSilent(resolver: Container, listings: ListedClass[], { provider }: Registration): void {
  const type = listings[0]?.type;
  if (
    !type ||
    warned.has(type) ||
    listings.some(({ token }) => targetOf(resolver, token).keeper?.provider === provider)
  )
    return;
  warned.add(type);
  console.warn(
    `${type.name} is listed, and useClass builds another for a second token, which hears nothing: register that token ` +
      `with { useToken: ${type.name} }.`,
  );
}

/** A factory's result belongs to the container that asked, until a second one gets it too: then it is shared. */
export function adoptFromFactory(
  instance: object,
  resolver: Container,
  owner: Container,
  holder: () => Container,
): void {
  const scope = busFor(owner, resolver)?.scope;
  const adoption = adoptionOf(instance);
  const first = adoption.lentTo;
  if (scope && !isAdopted(instance, scope)) {
    adoption.lentTo = owner;
  } else if (scope && first && first !== owner) {
    adoption.lentTo = undefined;
    owner = holder();
    if (first === owner) return;
    for (const entry of ownerOf(instance).entries) if (entry.weak && scope.root.covers(entry.registry)) entry.end();
    setAdopted(instance, scope, false);
  }
  adopt(instance, resolver, owner);
}
