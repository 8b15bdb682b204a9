import { type Declaration, PRIVATE } from '../decorators/declaration.js';
import { DuplicateHandlerError } from '../messages/errors.js';
import type { Channel } from '../messages/kinds.js';
import type { MessageType } from '../messages/message-type.js';
import { ensure, show } from '../util/values.js';
import { Bucket, Entry, type EntryHolder, formerOwners, type Listing, type Traits } from './entry.js';
import type { Owner } from './owners.js';
import type { Route } from './route.js';
import { WeakUsage } from './weak-usage.js';

export type Matches = (filed: Pick<Bucket, 'type' | 'channel'>) => boolean;

/** All that the kernel knows of a scope's container. */
export interface Lister {
  /** Gives the scope its own entries of what is listed for each scope and hears this type. Says whether anything is. */
  prepare(type: MessageType): boolean;
  /** The entries of a listed class, in this scope. */
  entriesOf(type: object): Entry[];
  /** Takes a class off the list, for the messages that `matches` accepts. */
  unlist(type: object, matches: Matches): void;
}

const ORDINARY: Traits = { place: 0, priority: 0, fallback: false };
let clock = 0;

/** The subscriptions of one scope. */
export abstract class Registry implements EntryHolder {
  /** This one and its ancestors, nearest first. */
  readonly lineage: readonly this[];
  readonly root: this;
  readonly usage: WeakUsage;
  buckets: Map<MessageType, Map<Channel | undefined, Bucket>> | undefined = undefined;
  /** Counts changes, so that a cached route is known to be current without a search. */
  version = 0;
  /** By the prototype of the message. Weak, so that no class is kept by having been sent. */
  routes: WeakMap<object, Route> | undefined = undefined;
  /** The entries that have a tag. */
  tagged: Set<Entry> | undefined = undefined;
  lister: Lister | undefined = undefined;
  /** Told after a subscription has started or ended. */
  watchers: Set<() => void> | undefined = undefined;
  /** In the root alone: the names of handlers that are in use, and the class that has each. */
  private names: Map<string, { classId?: number; count: number }> | undefined = undefined;
  private weakShare: { count: number } | undefined = undefined;
  size = 0;
  private isBusy = false;
  private removals = 0;
  private unannounced = false;

  constructor(readonly parent: Registry | undefined) {
    this.lineage = [this, ...((parent as this | undefined)?.lineage ?? [])];
    this.root = this.lineage.at(-1)!;
    this.usage = parent?.usage ?? new WeakUsage();
  }

  /** This one and all below it, each before its children. */
  abstract family(): this[];

  /** Whether that one is this one or below it. */
  covers(other: EntryHolder): boolean {
    return (other as this).lineage.includes(this);
  }

  /** The nearest that has a container. */
  get host(): this | undefined {
    return this.lineage.find(({ lister }) => lister);
  }

  ownEntries(): Entry[] {
    return [...(this.buckets?.values() ?? [])].flatMap((channels) =>
      [...channels.values()].flatMap((bucket) => [...bucket]),
    );
  }

  /** The entries of this one and all below it. */
  entries(): Entry[] {
    return this.family().flatMap((each) => each.ownEntries());
  }

  bucket(type: MessageType, channel: Channel | undefined): Bucket | undefined {
    return this.buckets?.get(type)?.get(channel);
  }

  /** Files a new entry, which has no subscriber yet. Throws if its command already has a handler. */
  add(declaration: Declaration, channel: Channel | undefined, listing?: Listing): Entry {
    const { type, options } = declaration;
    const { priority = 0, fallback = false, [PRIVATE]: more } = options;
    const traits =
      priority || fallback || listing || more ? { place: 0, priority, fallback, listing, ...more } : ORDINARY;
    for (const rival of (type.kind === 'command' && this.bucket(type, channel)) || []) {
      if (rival.traits.fallback === fallback && this.depthOf(rival.traits) === this.depthOf(traits) && rival.active) {
        throw new DuplicateHandlerError(
          `${type.name + onChannel(channel)} is handled by ${rival.name}, so ${declaration.name} cannot handle it too: ` +
            'remove one, or give it another channel or scope.',
        );
      }
    }
    const channels = ensure((this.buckets ??= new Map<MessageType, never>()), type, () => new Map());
    const bucket = ensure(channels, channel, () => new Bucket(type, channel));
    const entry = new Entry(this, bucket, this.root.takeName(declaration), traits);
    if (more?.tag !== undefined) (this.tagged ??= new Set()).add(entry);
    this.size++;
    this.touch(bucket.add(entry));
    return entry;
  }

  /** Ends an entry without telling anybody. */
  remove(entry: Entry): void {
    const { subscriber, name } = entry;
    const bucket = entry.bucket!;
    const owner = subscriber?.identity as Owner | undefined;
    owner?.remove(subscriber!);
    if (owner) formerOwners.set(entry, new WeakRef(owner));
    entry.hold((entry.bucket = undefined));
    if (entry.traits.listing) entry.traits = { ...entry.traits, listing: undefined };
    const names = this.root.names!;
    if (!--names.get(name)!.count) names.delete(name);

    this.tagged?.delete(entry);
    bucket.delete(entry);
    this.touch(bucket);
    if (!bucket.size) {
      const channels = this.buckets!.get(bucket.type)!;
      channels.delete(bucket.channel);
      if (!channels.size) this.buckets!.delete(bucket.type);
    }
    // A route that is never used again would keep its ended entries. Dropping the caches each time that those outnumber
    // the live ones bounds the waste, at a constant cost for each removal.
    if (++this.removals > --this.size + 16) {
      this.removals = 0;
      this.routes = undefined;
    }
  }

  /** The depth of the scope that asked for a subscription of this one. */
  depthOf({ listing }: Traits): number {
    return listing?.depth ?? this.lineage.length;
  }

  countWeak(change: number): void {
    this.usage.count += change;
    this.usage.isWatched = true;
    (this.weakShare ??= this.usage.shareOf(this)).count += change;
  }

  /** A scope is held weakly too, so one that broadcasts reach counts as a weak subscription with traffic. */
  setBusy(isBusy: boolean): void {
    if (isBusy !== this.isBusy) this.countWeak(isBusy ? 1 : -1);
    this.isBusy = isBusy;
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

  /** A second class of one name is `Name#2`, so that reports tell the two apart. */
  private takeName({ name: plain, classId }: Declaration): string {
    const names = (this.names ??= new Map<string, never>());
    for (let name = plain, copy = 2; ; name = plain.replace(/(?=[.[])/, `#${copy++}`)) {
      const taken = ensure(names, name, () => ({ classId, count: 0 }));
      // The limit keeps a factory of classes from making this slow.
      if (classId && (taken.classId ?? classId) !== classId && copy < 100) continue;
      taken.count++;
      return name;
    }
  }
}

/** Names a channel, for an error's text. */
export function onChannel(channel: Channel | undefined): string {
  return channel === undefined ? '' : ` on channel ${show(channel)}`;
}
