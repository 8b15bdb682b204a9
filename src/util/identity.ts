import { hide, ownValue, prototypeOf } from './values.js';

/** What is known of an object, and stays the same through its proxies. The object keeps it alive. */
export abstract class Identity {
  /** `first` is the object, or whichever proxy of it was met first. */
  constructor(readonly first: object) {}

  /** Runs one of the object's disposers, and gives what its caller is to get. */
  abstract dispose(disposer: () => unknown): unknown;
}

const KEY = Symbol('owner');
/** For objects that take no property. */
const frozen = new WeakMap<object, Identity>();

/** A clone that was made from descriptors has the property too, but unlike a proxy does not see it change. */
function isCopy(object: object, identity: Identity): boolean {
  if (ownValue(identity.first, KEY) !== identity || !hide(identity.first, KEY, KEY)) return false;
  const seen = ownValue(object, KEY);
  hide(identity.first, KEY, identity);
  return seen !== KEY;
}

/** With `ownOnly` it reads no property, and so misses an identity that only a proxy's `get` trap leads to. */
export function identityOf(object: object, ownOnly?: boolean): Identity | undefined {
  try {
    // By its descriptor first, since a reactive proxy wraps what it hands out.
    const own = ownValue(object, KEY) as Identity | undefined;
    if (own?.first === object || (own && !isCopy(object, own))) return own;
    if (own || ownOnly) return frozen.get(object);
    const read: unknown = Reflect.get(object, KEY);
    if (read instanceof Identity && read !== Reflect.get(prototypeOf(object) ?? {}, KEY)) return read;
  } catch {
    // A proxy that is revoked, or refuses unknown keys.
  }
  return frozen.get(object);
}

export function identify<T extends Identity>(identity: T): T {
  const object = identity.first;
  try {
    hide(object, KEY, identity);
  } catch {
    // A proxy that refuses, which the next line sees to.
  }
  if (!identityOf(object)) frozen.set(object, identity);
  return identity;
}
