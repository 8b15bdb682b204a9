// A handler's filter and key. They run at the sender if that has the handler, and else at the worker.
import { show } from '../../internal/checks.js';
import { isThenable } from '../../internal/values.js';
import type { Definition } from '../definition.js';
import { indexable } from '../stores/text.js';

/** The longest key that is sure to fit in a `DeadLettered`. */
const MAX_WHOLE = 100_000;

export function passes({ filter, name }: Definition, event: object): boolean {
  const verdict: unknown = !filter || filter(event);
  if (!isThenable(verdict)) return !!verdict;
  // The TypeError is its one failure.
  verdict.then(undefined, () => {});
  throw new TypeError(`The filter of '${name}' returned a promise: it must decide at once.`);
}

/** The key that a row's digest stands for. It stays the digest if the handler's function no longer gives that key. */
export function wholeKey({ key }: Definition, event: object, digest: string): string {
  try {
    const text = String(key?.(event));
    return text.length <= MAX_WHOLE && indexable(text) === digest ? text : digest;
  } catch {
    return digest;
  }
}

export function keyOf({ key, name }: Definition, event: object): string | null {
  if (!key) return null;
  const value: unknown = key(event);
  if (typeof value === 'string' || (typeof value === 'number' && !Number.isNaN(value))) return indexable(String(value));
  throw new TypeError(`The key of '${name}' is ${show(value)}: return a string or a number.`);
}
