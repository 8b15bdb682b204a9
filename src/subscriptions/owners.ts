import type { Body, Declaration, Entry } from './entry.js';
import type { Bucket } from './registry.js';

// Keyed by the owner, so a handler that closes over its owner cannot keep it alive.
// A lone body is stored bare, which saves an array for most owners.
const bodies = new WeakMap<object, Body | Body[]>();

// Most owners have a few subscriptions, and a search is quicker and smaller than an index.
const INDEX_ABOVE = 16;
type Index = Map<Bucket, Map<unknown, Body>>;
const indexes = new WeakMap<Body[], Index>();

/** What makes two subscriptions of one owner, in one bucket, the same: the function, or the decorator. */
function identityOf({ target, options }: Declaration | Body): unknown {
  return typeof target === 'function' ? target : options;
}

function bodiesOf(owner: object): Body[] {
  const own = bodies.get(owner) ?? [];
  return Array.isArray(own) ? own : [own];
}

function addToIndex(index: Index, body: Body): void {
  const bucket = body.entry.bucket!;
  index.set(bucket, (index.get(bucket) ?? new Map<unknown, Body>()).set(identityOf(body), body));
}

export function entriesOf(owner: object): Entry[] {
  return bodiesOf(owner).map((body) => body.entry);
}

/** The owner's subscription that this declaration would repeat. */
export function findOwned(owner: object, bucket: Bucket | undefined, declaration: Declaration): Body | undefined {
  if (!bucket) return undefined;
  const own = bodiesOf(owner);
  const identity = identityOf(declaration);
  if (own.length <= INDEX_ABOVE) {
    return own.find((body) => body.entry.bucket === bucket && identityOf(body) === identity);
  }
  let index = indexes.get(own);
  if (!index) {
    index = new Map();
    indexes.set(own, index);
    for (const body of own) addToIndex(index, body);
  }
  return index.get(bucket)?.get(identity);
}

export function addOwned(owner: object, body: Body): void {
  if (!bodies.has(owner)) {
    bodies.set(owner, body);
    return watchDisposers(owner);
  }
  const own = bodiesOf(owner);
  bodies.set(owner, own);
  body.index = own.push(body) - 1;
  const index = indexes.get(own);
  if (index) addToIndex(index, body);
}

export function removeOwned(body: Body, bucket: Bucket): void {
  const own = bodiesOf(body.owner!);
  const last = own.pop()!;
  if (last !== body) own[(last.index = body.index)] = last;
  // Kept when empty, as the sign that its disposers are watched already.
  bodies.set(body.owner!, own);
  const index = indexes.get(own);
  const inBucket = index?.get(bucket);
  inBucket?.delete(identityOf(body));
  if (!inBucket?.size) index?.delete(bucket);
}

let collections = 0;

/**
 * V8 does not shrink a weak table when its keys are collected, but only when one is deleted and more than 16 remain.
 * Without this, a table would stay as large as its most crowded moment.
 */
export function shrinkTables(adopted: WeakSet<object> | undefined): void {
  if (++collections % 1024) return;
  const keys = Array.from({ length: 20 }, () => ({}));
  for (const key of keys) {
    bodies.set(key, []);
    adopted?.add(key);
  }
  bodies.delete(keys[0]);
  adopted?.delete(keys[0]);
}

function watchDisposers(owner: object): void {
  for (const key of ['dispose', Symbol.dispose, Symbol.asyncDispose]) {
    const disposer: unknown = key && key in owner && Reflect.get(owner, key);
    if (typeof disposer !== 'function') continue;
    // A proxy keeps the function's `length`, which tsyringe checks, and the members of a test's spy.
    const value = new Proxy(disposer, {
      apply(target, self, args): unknown {
        for (const entry of entriesOf(owner)) entry.end();
        return Reflect.apply(target, self, args);
      },
    });
    // On a frozen owner this does nothing.
    Reflect.defineProperty(
      owner,
      key,
      Object.hasOwn(owner, key) ? { value } : { value, configurable: true, writable: true },
    );
  }
}
