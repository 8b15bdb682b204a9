import type { Outages } from '../../async/outages.js';
import type { EventAggregator, MessageClass } from '../../index.js';
import { report } from '../../internal/reports.js';
import { excerptOf, readEnvelope } from '../../wire/envelope.js';
import { RefusedInput } from '../../wire/errors.js';
import type { Codec, Decoded } from '../codec.js';
import { escaped } from '../stores/text.js';
import type { Transactions } from '../transactions/transactions.js';
import type { Job, Outcome } from '../worker/job.js';

/** What a target needs of its outbox. */
export interface Surroundings {
  readonly bus: EventAggregator;
  readonly codec: Codec;
  readonly faults: Outages;
  readonly transactions: Transactions<unknown>;
  /** Whether a transaction failed only because of another that ran beside it. */
  isConflict(this: void, error: unknown): boolean;
  /** Whether a statement of the outbox's may succeed later. */
  isTransient(this: void, error: unknown): boolean;
}

/** The wait of a row whose transaction could not begin. */
export const UNAVAILABLE: Outcome = { status: 'released', delayMs: 250 };

/** A clash of serializable transactions is no fault of the event. The waits differ, so that they do not meet again. */
export const conflicted = (): Outcome => ({ status: 'released', delayMs: Math.random() * 100 });

/** Reports a failure of a row that has not been decoded. */
export function reportRow(bus: EventAggregator, { row, definition }: Job, error: unknown): void {
  const input = new RefusedInput(`outbox.${row.type}`, excerptOf(row.payload));
  report(bus, input, definition.name, error, { attempt: row.attempts + 1 });
}

/** Reports a row that can never be handled. */
export function refuseRow(bus: EventAggregator, job: Job, error: unknown): Outcome {
  reportRow(bus, job, error);
  return { status: 'refused', error };
}

/** The first class that a row needs, for itself or a field, and that is not among these. */
function lackedBy({ row }: Job, classes: readonly string[]): string | undefined {
  try {
    const fields = readEnvelope(row.payload).notes.flatMap(([, tag]) => (tag.startsWith('@') ? tag.slice(1) : []));
    return [row.type, ...fields].map(escaped).find((name) => !classes.includes(name));
  } catch {
    return undefined;
  }
}

/** Goes on with the row's event. A row that cannot be decoded is refused, unless newer code may know a class of it. */
export function withDecoded(
  { bus, codec }: Pick<Surroundings, 'bus' | 'codec'>,
  job: Job,
  next: (decoded: Decoded) => Promise<Outcome>,
  bases?: readonly MessageClass[],
): Promise<Outcome> {
  const refuse = (error: unknown): Outcome => {
    const lacks = lackedBy(job, codec.namesOf());
    return lacks === undefined ? refuseRow(bus, job, error) : { status: 'released', lacks };
  };
  let decoded;
  try {
    decoded = codec.decode(job.row.type, job.row.payload, bases);
  } catch (error) {
    return Promise.resolve(refuse(error));
  }
  return decoded instanceof Promise ? decoded.then(next, refuse) : next(decoded);
}
