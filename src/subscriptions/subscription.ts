import type { Subscription } from '../messages/results.js';
import type { Entry } from './entry.js';

/** Anything that can be ended like a subscription. */
type Endable = Pick<Entry, 'active' | 'end'>;

// Where the platform has no such symbol, this is the one that compilers fall back to.
const DISPOSE: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('Symbol.dispose');

class Handle implements Subscription {
  readonly #parts: readonly Endable[];
  readonly unsubscribe = (): void => this.#parts.forEach((part) => part.end());

  constructor(parts: readonly Endable[]) {
    this.#parts = parts;
  }

  get active(): boolean {
    return this.#parts.some((part) => part.active);
  }

  [DISPOSE](): void {
    this.unsubscribe();
  }
}

export function subscriptionOf(parts: readonly Endable[]): Subscription {
  return new Handle(parts);
}
