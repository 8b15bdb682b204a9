// How a message came to this process, so that it never goes back or round in a ring.

export interface Entrance {
  /** The owner of the link that it came by. */
  readonly link: object;
  /** The source that it came from, and those that it left before, oldest first. */
  readonly source: string;
  readonly via: readonly string[] | undefined;
}

/** Makes `this` of a subclass be the given object. */
class Adopting {
  constructor(object: object) {
    return object;
  }
}

/** A private field is as unseen as a `WeakMap`'s entry, and does not slow the collector down for every arrival. */
class Arrived extends Adopting {
  #entrance: Entrance | undefined;

  static get(message: object): Entrance | undefined {
    return #entrance in message ? message.#entrance : undefined;
  }

  static set(message: object, entrance: Entrance): void {
    (#entrance in message ? message : new Arrived(message)).#entrance = entrance;
  }
}

/** Engines are coming to refuse a private field on a frozen object. */
const ofFrozen = new WeakMap<object, Entrance>();

export function entranceOf(message: object): Entrance | undefined {
  return ofFrozen.get(message) ?? Arrived.get(message);
}

export function noteEntrance(message: object, entrance: Entrance): void {
  if (Object.isExtensible(message)) Arrived.set(message, entrance);
  else ofFrozen.set(message, entrance);
}
