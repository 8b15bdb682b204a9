// What a handler's own error says of the next attempt.
import { propertyOf } from '../../internal/thrown.js';
import { isThenable } from '../../internal/values.js';
import type { Definition } from '../definition.js';
import { RetryLater } from '../failures.js';

/** How far the causes of an error are followed. */
const DEPTH = 5;

/** The wait that a `RetryLater` asks for, if nothing but that has caused this error. */
export function requestedDelay(error: unknown, depth = DEPTH): number | undefined {
  if (error instanceof RetryLater) return error.delayMs;
  if (!depth || error === undefined) return undefined;
  const held = propertyOf(error, 'errors');
  const causes: unknown[] = Array.isArray(held) && held.length ? held : [propertyOf(error, 'cause')];
  let longest = 0;
  for (const cause of causes) {
    const delayMs = requestedDelay(cause, depth - 1);
    if (delayMs === undefined) return undefined;
    longest = Math.max(longest, delayMs);
  }
  return longest;
}

/** Asks `retryWhen`. One that gives no answer is reported, and costs the event nothing. */
export function mayRetry({ retryWhen, name }: Definition, error: unknown, report: (error: Error) => void): boolean {
  let answer: unknown;
  try {
    answer = !retryWhen || retryWhen(error);
  } catch (cause) {
    report(
      new Error(`The retryWhen of '${name}' threw, so the event is retried: make it answer for any error.`, { cause }),
    );
    return true;
  }
  if (!isThenable(answer)) return !!answer;
  // The TypeError is its one failure.
  answer.then(undefined, () => {});
  report(
    new TypeError(`The retryWhen of '${name}' returned a promise, so the event is retried: it must decide at once.`),
  );
  return true;
}
