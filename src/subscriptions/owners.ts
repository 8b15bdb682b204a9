import type { Declaration } from '../decorators/declaration.js';
import { watchOwner } from '../decorators/disposers.js';
import { identify, Identity, identityOf } from '../util/identity.js';
import type { LinkedList } from '../util/linked-list.js';
import { soon } from '../util/platform.js';
import { ensure } from '../util/values.js';
import type { Bucket, Entry, Subscriber } from './entry.js';

// Most owners have a few subscriptions, and a search is quicker and smaller than an index.
const INDEX_ABOVE = 16;

/** What makes two subscriptions of one owner, in one bucket, the same: the function, or the decorator. */
function handlerOf({ target, options }: Declaration | Subscriber): unknown {
  return typeof target === 'function' ? target : options;
}

/** For an instance that a container holds for disposal: what makes it let go, and runs the disposer. */
export const releases = new WeakMap<object, (disposer: () => unknown) => unknown>();

/** An object that subscribes, whichever of its proxies stands for it. */
export class Owner extends Identity {
  /** A lone subscriber is stored bare, which saves an array for most owners. */
  private own: Subscriber | Subscriber[] | undefined = undefined;
  // Few owners have these, so the others go without the fields.
  declare private index?: Map<Bucket, Map<unknown, Subscriber>>;
  /** Its calls that have not settled. */
  declare running?: LinkedList<{ ownerDisposed(): void }>;
  /** The container's notes. */
  declare adoption?: unknown;

  get subscribers(): Subscriber[] {
    const { own = [] } = this;
    return Array.isArray(own) ? own : [own];
  }

  get entries(): Entry[] {
    return this.subscribers.map(({ entry }) => entry);
  }

  /** The subscription that this declaration would repeat. */
  find(bucket: Bucket | undefined, declaration: Declaration): Subscriber | undefined {
    const { subscribers } = this;
    const handler = handlerOf(declaration);
    if (subscribers.length <= INDEX_ABOVE) {
      return subscribers.find((each) => each.entry.bucket === bucket && handlerOf(each) === handler);
    }
    if (!this.index) {
      this.index = new Map();
      for (const each of subscribers) this.addToIndex(each);
    }
    return this.index.get(bucket!)?.get(handler);
  }

  add(subscriber: Subscriber): void {
    if (this.own) subscriber.index = (this.own = this.subscribers).push(subscriber) - 1;
    else this.own = subscriber;
    this.addToIndex(subscriber);
  }

  remove(subscriber: Subscriber): void {
    const own = this.subscribers;
    const last = own.pop()!;
    if (last !== subscriber) own[(last.index = subscriber.index)] = last;
    if (!own.length) this.own = undefined;
    const bucket = subscriber.entry.bucket!;
    const inBucket = this.index?.get(bucket);
    inBucket?.delete(handlerOf(subscriber));
    if (!inBucket?.size) this.index?.delete(bucket);
  }

  /** Makes this object, one of its proxies, the `this` of its handlers. */
  actAs(object: object): void {
    const { subscribers } = this;
    if (subscribers[0]?.owner !== object) for (const subscriber of subscribers) subscriber.owner = object;
  }

  dispose(disposer: () => unknown): unknown {
    for (const entry of this.entries) entry.end();
    this.running?.values().forEach((call) => call.ownerDisposed());
    const release = releases.get(this.first);
    return release ? release(disposer) : disposer();
  }

  private addToIndex(subscriber: Subscriber): void {
    if (this.index)
      ensure(this.index, subscriber.entry.bucket!, () => new Map()).set(handlerOf(subscriber), subscriber);
  }
}

export const findOwner = identityOf as (object: object, ownOnly?: boolean) => Owner | undefined;

/** The owners that were first seen in this turn, perhaps by their base class's constructor. */
const newcomers: object[] = [];

let watched = 0;

/** Looks again for their disposers: at the next send, and when the turn ends. */
export function watchNewcomers(): void {
  while (watched < newcomers.length) watchOwner(newcomers[watched++], true);
}

function endTurn(): void {
  watched = 0;
  for (const object of newcomers.splice(0)) watchOwner(object, true);
}

export function ownerOf(object: object): Owner {
  const known = findOwner(object);
  if (known) return known;
  watchOwner(object);
  if (newcomers.push(object) === 1) soon(endTurn);
  return identify(new Owner(object));
}
