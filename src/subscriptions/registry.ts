import type { Channel } from '../messages/kinds.js';
import type { Entry } from './entry.js';
import type { Listing } from './listing.js';
import { removeOwned } from './owners.js';
import type { RouteCache } from './routes.js';
import { WeakList } from './weak-list.js';

/** The subscriptions of one scope to one class on one channel. */
export class Bucket extends Set<Entry> {
  /** When it last gained or lost an entry, by a clock that all buckets share. */
  changed = 0;

  constructor(
    readonly key: object,
    readonly channel: Channel | undefined,
  ) {
    super();
  }
}

let clock = 0;

/** The subscriptions of one scope, and its place among the others. */
export abstract class Registry {
  readonly root: this;
  /** This one and its ancestors, nearest first. */
  readonly lineage: readonly this[];
  readonly buckets = new Map<object, Map<Channel | undefined, Bucket>>();
  /** The classes that are listed here, by class. */
  listings: Map<object, Listing[]> | undefined = undefined;
  /** Told after a subscription has started or ended. */
  watchers: Set<() => void> | undefined = undefined;
  /** Counts changes, so that a cached route is known to be current without a search. */
  version = 0;
  /** The root's own routes, and those of the scopes below it: see routes.ts. */
  routes: RouteCache | undefined = undefined;
  routesBelow: WeakMap<Registry, RouteCache> | undefined = undefined;
  /** In the root alone: the instances that a container has subscribed once, and must not subscribe again. */
  adopted: WeakSet<object> | undefined = undefined;
  /** In the root alone: told when a scope gains or loses a weak subscription. */
  declare onWeak?: (registry: Registry, change: number) => void;
  /** In the root alone: how often deliveries have read weak owners. */
  weakUses = 0;
  /** The entries that have a tag. */
  declare tagged?: Set<Entry>;
  /** The nearest that has a container, or else the root. */
  host: Registry = this;
  /** Takes it out of its parent's family. Left in, each broadcast would visit it, and so keep it from the collector. */
  readonly detach: (() => void) | undefined;
  private children: WeakList<this> | undefined = undefined;
  private size = 0;
  private removals = 0;
  private unannounced = false;

  constructor(readonly parent: Registry | undefined) {
    this.lineage = [this, ...((parent as this | undefined)?.lineage ?? [])];
    this.root = this.lineage.at(-1)!;
    this.detach = parent && (parent.children ??= new WeakList()).add(this);
  }

  /** Called for a subscription whose owner was collected. */
  abstract onCollected(entry: Entry): void;

  /** This one and all below it, each before its children. */
  family(): this[] {
    return [this, ...(this.children?.items().flatMap((child) => child.family()) ?? [])];
  }

  entries(): Entry[] {
    return [...this.buckets.values()].flatMap((channels) => [...channels.values()].flatMap((bucket) => [...bucket]));
  }

  bucket(key: object, channel: Channel | undefined): Bucket | undefined {
    return this.buckets.get(key)?.get(channel);
  }

  add(entry: Entry, key: object, channel: Channel | undefined): void {
    let channels = this.buckets.get(key);
    if (!channels) this.buckets.set(key, (channels = new Map<Channel | undefined, Bucket>()));
    let bucket = channels.get(channel);
    if (!bucket) channels.set(channel, (bucket = new Bucket(key, channel)));
    entry.bucket = bucket.add(entry);
    if (entry.standing.tag) (this.tagged ??= new Set()).add(entry);
    this.size++;
    this.touch(bucket);
  }

  remove(entry: Entry): void {
    const bucket = entry.bucket!;
    const body = entry.peek();
    if (body?.owner) removeOwned(body, bucket);
    entry.bucket = undefined;
    entry.hold();
    this.tagged?.delete(entry);
    bucket.delete(entry);
    this.touch(bucket);
    if (!bucket.size) {
      const channels = this.buckets.get(bucket.key)!;
      channels.delete(bucket.channel);
      if (!channels.size) this.buckets.delete(bucket.key);
    }
    // A route that is never used again would keep its ended entries. Dropping the caches each time that those outnumber
    // the live ones bounds the waste, at a constant cost for each removal.
    if (++this.removals > --this.size + 16) {
      this.removals = 0;
      this.routes = undefined;
      if (this.children) this.root.routesBelow = undefined;
      else this.root.routesBelow?.delete(this);
    }
  }

  /** Tells the watchers of what has changed. It runs users' code, so it comes after a change is complete. */
  announce(): void {
    if (!this.unannounced) return;
    this.unannounced = false;
    this.watchers?.forEach((watcher) => watcher());
  }

  /** Outdates the routes that were made from this bucket. */
  touch(bucket: Bucket): void {
    bucket.changed = ++clock;
    this.version++;
    this.unannounced = true;
  }
}
