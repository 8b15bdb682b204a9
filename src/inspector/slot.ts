export interface Slot<V> {
  get(target: object): V | undefined;
  set(target: object, value: V): void;
}

/** Its subclass adds its private fields to `target`. */
class Borrowed {
  constructor(target: object) {
    return target;
  }
}

/**
 * Works as a WeakMap does, by a private field on each key. It is for the bus's own records of a send and a call, which
 * are so many and so short-lived that a WeakMap of calls made recording 40% slower.
 */
export function createSlot<V>(): Slot<V> {
  return class Holder extends Borrowed {
    #value: V | undefined;

    static get(target: object): V | undefined {
      return #value in target ? target.#value : undefined;
    }

    static set(target: object, value: V): void {
      (#value in target ? target : new Holder(target)).#value = value;
    }
  };
}
