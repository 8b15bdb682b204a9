import type { NewRow } from '../stores/contract.js';

/** How many events a transaction, or the queue of those sent outside one, may hold. */
export const MAX_STAGED = 100_000;

const MAX_ROWS = 1000;
const MAX_CHARACTERS = 4_000_000;

/** The rows of one send, on their way to the database. */
export interface Staged {
  readonly rows: readonly NewRow[];
  /** The verdict of a schema that gives a promise. */
  readonly checked: Promise<unknown> | undefined;
  withdrawn: boolean;
}

/** Says when the rows that it was shown are enough for one statement. */
export function statementMeter(): (staged: Staged) => boolean {
  let [count, characters] = [0, 0];
  return ({ rows }) => {
    count += rows.length;
    for (const { payload } of rows) characters += payload.length;
    return count >= MAX_ROWS || characters >= MAX_CHARACTERS;
  };
}
