import type { Subscription } from '../messages/results.js';

/** Anything that can be ended like a subscription. */
export interface Endable {
  readonly active: boolean;
  end(): void;
}

// Where the platform has no such symbol, this is the one that compilers fall back to.
const DISPOSE: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('Symbol.dispose');
const ACTIVE = Symbol('active');

// Its parts are in closures, which a reactive proxy neither wraps nor, like `#private` fields, breaks.
class Handle implements Subscription {
  declare [ACTIVE]: () => boolean;
  readonly unsubscribe: () => void;

  constructor(parts: readonly Endable[]) {
    this.unsubscribe = () => parts.forEach((part) => part.end());
    this[ACTIVE] = () => parts.some((part) => part.active);
  }

  get active(): boolean {
    return this[ACTIVE]();
  }

  [DISPOSE](): void {
    this.unsubscribe();
  }
}

export function subscriptionOf(parts: readonly Endable[]): Subscription {
  return new Handle(parts);
}
