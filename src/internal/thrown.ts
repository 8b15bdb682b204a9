// Reads what was thrown, which may be anything: circular, or hostile to being read.
import { isObject } from '../util/values.js';

const CAUSES = 4;

/** Goes between the texts of an error and of each of its causes. */
export const CAUSED_BY = '\nCaused by: ';

export function propertyOf(error: unknown, key: string): unknown {
  try {
    return isObject(error) ? (error as Record<string, unknown>)[key] : undefined;
  } catch {
    return undefined;
  }
}

/** The first few errors that an `AggregateError` holds. Other `errors`, as a validator's, may be the application's data. */
function heldBy(error: unknown): unknown[] {
  const errors = propertyOf(error, 'errors');
  return Array.from({ length: CAUSES }, (_, at) => propertyOf(errors, String(at))).filter(
    (each) => typeof propertyOf(each, 'stack') === 'string',
  );
}

/** An error, and the nearest of its causes. */
export function withCauses(error: unknown): unknown[] {
  const chain = new Set([error]);
  for (const each of chain) {
    for (const cause of [propertyOf(each, 'cause'), ...heldBy(each)]) {
      // A list, such as a schema's issues, is data that the message speaks of.
      if (cause !== undefined && !Array.isArray(cause) && chain.size <= CAUSES) chain.add(cause);
    }
  }
  return [...chain];
}
