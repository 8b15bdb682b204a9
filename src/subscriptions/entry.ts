import type { Declaration, Options, Private } from '../decorators/declaration.js';
import type { Channel } from '../messages/kinds.js';
import { type MessageType, OBJECT } from '../messages/message-type.js';
import type { LinkedList } from '../util/linked-list.js';
import type { WeakUsage } from './weak-usage.js';

/**
 * The half of a subscription that may refer to its owner. The owner keeps it alive, and the bus reaches it weakly, so a
 * handler or an option that closes over the owner cannot leak it.
 */
export class Subscriber {
  /** Its place among the subscribers of its owner. */
  index = 0;

  constructor(
    readonly entry: Entry,
    /** The handler's `this`. */
    public owner: object | undefined,
    readonly target: Declaration['target'],
    readonly options: Options,
    /** Calls the handler, inside the wrappers of its options. */
    public step: (call: never, subscriber: Subscriber) => unknown,
    /** What is known of the owner, whichever of its proxies is `this`. */
    readonly identity: { running?: LinkedList<{ ownerDisposed(): void }> } | undefined,
  ) {}
}

/** All that the kernel knows of a listed class, whose entries are there before its instance is. */
export interface Listing {
  /** Whether each scope with a container builds an instance of its own. */
  readonly perScope: boolean;
  /** The depth of the scope that listed it. */
  readonly depth: number;
  /** Gives the entries their subscribers, or does nothing if this message is to skip them. Throws if it cannot. */
  build(): void;
}

/** What sets an entry apart. Most share the ordinary traits, which saves each several fields. */
export interface Traits extends Private {
  readonly place: number;
  readonly priority: number;
  readonly fallback: boolean;
  readonly listing?: Listing;
  /** Set for a static method of a listed class, which needs no listing. */
  readonly listed?: boolean;
  /** Set for the buffer of a stream that nobody reads yet, which is no subscriber. */
  readonly dormant?: boolean;
}

/** The subscriptions of one scope to one class on one channel. */
export class Bucket extends Set<Entry> {
  /** When it last gained or lost an entry, by a clock that all buckets share. */
  changed = 0;

  constructor(
    readonly type: MessageType,
    readonly channel: Channel | undefined,
  ) {
    super();
  }
}

/** What an entry needs of the registry that it is in. */
export interface EntryHolder {
  remove(entry: Entry): void;
  readonly usage: WeakUsage;
  countWeak(change: number): void;
  touch(bucket: Bucket): void;
  announce(): void;
}

/** The owners of ended entries, whose calls may still be running. */
export const formerOwners = new WeakMap<Entry, WeakRef<object>>();

let orders = 0;

/** The half of a subscription that the bus holds. Nothing in it leads to a weakly held owner. */
export class Entry {
  /** One of these two is set, unless it has ended or its listed class is not built. */
  strong: Subscriber | undefined = undefined;
  weak: WeakRef<Subscriber> | undefined = undefined;
  order = ++orders;
  /** Subscribers of `Object` only look on: for them alone, an event is still unheard. */
  counts: boolean;
  /** Whether it is weak and has had a message, which is what keeps an owner from the collector. */
  isBusy = false;
  private cleanups: (() => void)[] | undefined = undefined;

  constructor(
    readonly registry: EntryHolder,
    /** Let go of at the end, so that an outdated route keeps no class. */
    public bucket: Bucket | undefined,
    readonly name: string,
    public traits: Traits,
  ) {
    this.counts = bucket?.type !== OBJECT && !traits.dormant;
  }

  get ended(): boolean {
    return this.bucket === undefined;
  }

  get subscriber(): Subscriber | undefined {
    return this.strong ?? this.weak?.deref();
  }

  /** False too for one whose owner was collected, and that has not been ended yet. */
  get active(): boolean {
    return !this.ended && (!this.weak || !!this.weak.deref());
  }

  /** Its subscriber, for a delivery. */
  read(): Subscriber | undefined {
    if (this.weak === undefined) return this.strong;
    if (!this.isBusy) this.registry.countWeak(1);
    this.isBusy = true;
    this.registry.usage.noteTraffic();
    return this.weak.deref();
  }

  hold(subscriber: Subscriber | undefined, weakly = false): void {
    if (this.isBusy) this.registry.countWeak(-1);
    this.isBusy = false;
    this.strong = weakly ? undefined : subscriber;
    this.weak = weakly ? new WeakRef(subscriber!) : undefined;
  }

  /** Makes a dormant entry an ordinary, strong one. */
  wake(): void {
    if (this.ended) return;
    this.hold(this.subscriber);
    this.traits = { ...this.traits, dormant: false };
    this.counts = this.bucket!.type !== OBJECT;
    this.registry.touch(this.bucket!);
    this.registry.announce();
  }

  /** `cleanup` is held strongly, so it must not be made in a function that can see the owner. */
  onEnd(cleanup: () => void): void {
    if (this.ended) cleanup();
    else (this.cleanups ??= []).push(cleanup);
  }

  end(): void {
    if (this.ended) return;
    const { cleanups } = this;
    this.cleanups = undefined;
    this.registry.remove(this);
    cleanups?.forEach((cleanup) => cleanup());
    this.registry.announce();
  }
}
