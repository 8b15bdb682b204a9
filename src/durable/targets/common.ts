import type { EventAggregator } from '../../index.js';
import { report } from '../../internal/reports.js';
import { excerptOf } from '../../wire/envelope.js';
import { RefusedInput } from '../../wire/errors.js';
import type { Faults } from '../background.js';
import type { Codec, Decoded } from '../codec.js';
import type { Transactions } from '../transactions/transactions.js';
import type { Job, Outcome } from '../worker/job.js';

/** What a target needs of its outbox. */
export interface Surroundings {
  readonly bus: EventAggregator;
  readonly codec: Codec;
  readonly faults: Faults;
  readonly transactions: Transactions<unknown>;
  /** Whether a transaction failed only because of another that ran beside it. */
  isConflict(this: void, error: unknown): boolean;
}

/** The wait of a row whose transaction could not begin. */
export const UNAVAILABLE: Outcome = { status: 'released', delayMs: 250 };

/** A clash of serializable transactions is no fault of the event. The waits differ, so that they do not meet again. */
export const conflicted = (): Outcome => ({ status: 'released', delayMs: Math.random() * 100 });

/** Reports a failure of a row that has not been decoded. */
export function reportRow(bus: EventAggregator, { row, definition }: Job, error: unknown): void {
  report(bus, new RefusedInput(`outbox.${row.type}`, excerptOf(row.payload)), definition.name, error);
}

/** Goes on with the row's event, or refuses a row that cannot be decoded. */
export function withDecoded(
  { bus, codec }: Surroundings,
  job: Job,
  next: (decoded: Decoded) => Promise<Outcome>,
): Promise<Outcome> {
  const refuse = (error: unknown): Outcome => {
    reportRow(bus, job, error);
    return { status: 'refused', error };
  };
  let decoded;
  try {
    decoded = codec.decode(job.row.type, job.row.payload);
  } catch (error) {
    return Promise.resolve(refuse(error));
  }
  return decoded instanceof Promise ? decoded.then(next, refuse) : next(decoded);
}
