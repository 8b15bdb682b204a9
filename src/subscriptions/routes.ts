import { ANY_CHANNEL, type Channel } from '../messages/kinds.js';
import { type MessageType, typeFor } from '../messages/message-type.js';
import type { Bucket, Entry } from './entry.js';
import { watchNewcomers } from './owners.js';
import type { Registry } from './registry.js';
import { Route } from './route.js';

/** The current route for a message with this prototype that is sent on this scope. */
export function routeOf(sender: Registry, prototype: object | null, channel?: Channel, broadcast?: boolean): Route {
  const plain = sender.routes?.get(prototype!);
  const cached = channel === undefined ? plain : plain?.channels?.get(channel);
  if (cached !== undefined && cached.stamp === stampOf(sender) && !broadcast) return cached;
  return findRoute(sender, typeFor(prototype), channel, broadcast);
}

function findRoute(sender: Registry, type: MessageType, channel?: Channel, broadcast?: boolean): Route {
  if (!broadcast) return sharedRoute(sender, type, channel);
  sender.host?.lister!.prepare(type);
  const below = sender.family().slice(1);
  for (const scope of below) scope.setBusy(true);
  sender.usage.noteTraffic();
  return build(sender, type, findBuckets([...sender.lineage, ...below], type, channel));
}

/** A scope that has had no subscribers of its own uses its parent's routes. */
function sharedRoute(sender: Registry, type: MessageType, channel: Channel | undefined): Route {
  let holder = sender;
  while (!holder.version && holder.parent) holder = holder.parent;
  const route = ownRoute(holder, type, channel);
  return holder !== sender && route.perScope ? ownRoute(sender, type, channel) : route;
}

function stampOf(registry: Registry | undefined): number {
  let stamp = 0;
  for (; registry; registry = registry.parent) stamp += registry.version;
  return stamp;
}

function ownRoute(sender: Registry, type: MessageType, channel: Channel | undefined): Route {
  const plain = channel === undefined ? undefined : ownRoute(sender, type, undefined);
  let route = plain ? plain.channels?.get(channel!) : sender.routes?.get(type.prototype);
  if (route?.stamp !== stampOf(sender)) {
    watchNewcomers();
    const perScope = plain ? plain.perScope : !!sender.host?.lister!.prepare(type);
    const buckets = findBuckets(sender.lineage, type, channel);
    // Channels that nobody names share one route, so that sending to them leaves nothing behind.
    if (plain && !buckets.some((bucket) => bucket.channel === channel))
      route = plain.channels?.get((channel = ANY_CHANNEL));
    // A change to some other class or channel costs this search, but no new route.
    if (route?.sources.length !== buckets.length || route.sources.some((time, at) => time !== buckets[at].changed)) {
      route = build(sender, type, buckets);
      // An ancestor whose subscriptions come and go drops its own routes, but not those of the scopes below it.
      if (plain?.channels && plain.channels.size > sender.lineage.reduce((sum, { size }) => sum + 2 * size, 16))
        plain.channels.clear();
      if (plain) (plain.channels ??= new Map()).set(channel!, route);
      else (sender.routes ??= new WeakMap()).set(type.prototype, route);
    }
    route.stamp = stampOf(sender);
    route.perScope = perScope;
  }
  return route;
}

function findBuckets(scopes: readonly Registry[], { lineage }: MessageType, channel: Channel | undefined): Bucket[] {
  const found = [];
  for (const { buckets } of scopes) {
    for (const type of lineage) {
      const channels = buckets?.get(type);
      if (channels) found.push(channels.get(channel), channels.get(ANY_CHANNEL));
    }
  }
  return found.filter((bucket) => !!bucket);
}

export function byOrder({ traits: a, order }: Entry, { traits: b, order: other }: Entry): number {
  return b.place - a.place || b.priority - a.priority || order - other;
}

function build(sender: Registry, type: MessageType, buckets: Bucket[]): Route {
  const { host } = sender;
  // A class that is built for each scope hears its own scope's messages, and broadcasts once it is built.
  const hears = ({ traits, registry, strong }: Entry): boolean =>
    !traits.listing?.perScope || !!traits.standIn || registry === host || (!!strong && sender.covers(registry));
  const depth = ({ registry, traits }: Entry): number => (registry as Registry).depthOf(traits);
  const distance = ({ bucket }: Entry): number =>
    type.lineage.indexOf(bucket!.type) * 2 + +(bucket!.channel === ANY_CHANNEL);
  const compare =
    type.kind === 'command' ? (a: Entry, b: Entry) => depth(b) - depth(a) || distance(a) - distance(b) : byOrder;

  const entries = buckets.flatMap((bucket) => [...bucket].filter(hears));
  entries.sort((a, b) => +a.traits.fallback - +b.traits.fallback || compare(a, b));
  const ordinary = entries.filter(({ traits }) => !traits.fallback).length;
  return new Route(
    type,
    entries,
    ordinary,
    buckets.map(({ changed }) => changed),
    sender.usage,
  );
}
