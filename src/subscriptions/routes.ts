import { isMessagePrototype } from '../messages/check-messages.js';
import { ANY_CHANNEL, chainOf, type Channel, type Kind, kindOf } from '../messages/kinds.js';
import type { Body, Entry } from './entry.js';
import type { Bucket, Registry } from './registry.js';

export type Bodies = readonly (Body | undefined)[];

/** The handlers of one class on one channel, as one scope sees them, in calling order. Its lists never change. */
export interface Route {
  readonly kind: Kind;
  readonly entries: readonly Entry[];
  readonly fallbacks: readonly Entry[];
  /** The `changed` of each bucket that it was made from. */
  readonly sources: readonly number[];
  /** The sum of the scopes' versions when it was last known to be current. */
  stamp: number;
  /** See weak-bodies.ts. */
  weakBodies: WeakRef<Bodies> | undefined;
  pinnedBodies: Bodies | undefined;
}

/** Weak, so that no class is kept by having been sent. */
export class RouteCache {
  readonly plain = new WeakMap<object, Route>();
  readonly channels = new WeakMap<object, Map<Channel | undefined, Route>>();
}

// The root holds the caches of the scopes below it, so that it can drop them all without visiting any.
function cacheOf(registry: Registry): RouteCache {
  if (!registry.parent) return (registry.routes ??= new RouteCache());
  const caches = (registry.root.routesBelow ??= new WeakMap());
  let cache = caches.get(registry);
  if (!cache) caches.set(registry, (cache = new RouteCache()));
  return cache;
}

function stampOf(registry: Registry): number {
  let stamp = registry.version;
  for (let above = registry.parent; above; above = above.parent) stamp += above.version;
  return stamp;
}

/** The route without a channel, if it is cached and current. That vouches for a message of its class. */
export function cachedRoute(registry: Registry, prototype: object): Route | undefined {
  const route = (registry.routes ?? cacheOf(registry)).plain.get(prototype);
  return route !== undefined && route.stamp === stampOf(registry) ? route : undefined;
}

export function routeOf(registry: Registry, prototype: object, channel?: Channel, broadcast?: boolean): Route {
  if (broadcast) {
    const scopes = [...registry.lineage, ...registry.family().slice(1)];
    return build(registry, prototype, findBuckets(scopes, prototype, channel));
  }
  const cache = cacheOf(registry);
  const stamp = stampOf(registry);
  const channels = channel === undefined ? undefined : cache.channels.get(prototype);
  let route = channel === undefined ? cache.plain.get(prototype) : channels?.get(channel);
  if (route?.stamp === stamp) return route;

  const buckets = findBuckets(registry.lineage, prototype, channel);
  // Channels that nobody names share one route, so that sending to them leaves nothing behind.
  if (channel !== undefined && !buckets.some((bucket) => bucket.channel === channel)) {
    route = channels?.get((channel = ANY_CHANNEL));
  }
  // A change to some other class or channel costs this search, but no new route.
  if (
    route?.sources.length !== buckets.length ||
    route.sources.some((changed, at) => changed !== buckets[at].changed)
  ) {
    route = build(registry, prototype, buckets);
    // As from `hasSubscribers(Array)`: cached, it would vouch for what is no message.
    if (!isMessagePrototype(prototype)) return route;
    if (channel === undefined) cache.plain.set(prototype, route);
    else cache.channels.set(prototype, (channels ?? new Map<Channel | undefined, Route>()).set(channel, route));
  }
  route.stamp = stamp;
  return route;
}

/** The keys that a message of this class is delivered under, nearest first. */
export function keysOf(prototype: object): object[] {
  const keys = chainOf(prototype);
  if (kindOf(prototype) === 'event') keys.push(Object.prototype);
  return keys;
}

function findBuckets(scopes: readonly Registry[], prototype: object, channel: Channel | undefined): Bucket[] {
  const keys = keysOf(prototype);
  const found = [];
  for (const scope of scopes) {
    for (const key of keys) {
      const channels = scope.buckets.get(key);
      if (channels) found.push(channels.get(channel), channels.get(ANY_CHANNEL));
    }
  }
  return found.filter((bucket) => !!bucket);
}

/** A class that is built once for each scope hears its own scope's messages, and broadcasts once it is built. */
function hears({ listing, registry, body, standing }: Entry, sender: Registry): boolean {
  return (
    !listing?.perScope ||
    !!standing.standIn ||
    registry === sender.host ||
    (!!body && registry.lineage.includes(sender))
  );
}

/** The depth of the scope that asked for the subscription. */
export function rankOf({ listing, registry }: Entry): number {
  return (listing?.origin ?? registry).lineage.length;
}

export function byOrder(a: Entry, b: Entry): number {
  return b.standing.place - a.standing.place || b.standing.priority - a.standing.priority || a.order - b.order;
}

function build(sender: Registry, prototype: object, buckets: Bucket[]): Route {
  const kind = kindOf(prototype);
  const all = buckets.flatMap((bucket) => [...bucket].filter((entry) => hears(entry, sender)));
  const keys = keysOf(prototype);
  const distance = ({ bucket }: Entry): number => keys.indexOf(bucket!.key) * 2 + +(bucket!.channel === ANY_CHANNEL);
  all.sort(kind === 'command' ? (a, b) => rankOf(b) - rankOf(a) || distance(a) - distance(b) : byOrder);
  return {
    kind,
    entries: all.filter((entry) => !entry.standing.fallback),
    fallbacks: all.filter((entry) => entry.standing.fallback),
    sources: buckets.map((bucket) => bucket.changed),
    stamp: -1,
    weakBodies: undefined,
    pinnedBodies: undefined,
  };
}

export function isHeard({ entries, fallbacks }: Route, except?: object): boolean {
  const isLive = (entry: Entry): boolean => entry.counts && entry.active && (!except || entry.peek()?.owner !== except);
  return entries.some(isLive) || fallbacks.some(isLive);
}
