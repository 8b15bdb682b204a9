// Schedules are the rows of one built-in handler, which hands their times to that of the delayed events.
import { EVERY, LATER } from '../built-in.js';
import type { Clock } from '../clock.js';
import { Definition } from '../definition.js';
import { runSchedule } from '../schedules/schedule.js';
import { atomically, type Database } from '../stores/contract.js';
import type { Job, Outcome, Target } from '../worker/job.js';
import { reportRow, type Surroundings } from './common.js';

/** The wait of a schedule that could not be moved on. It uses no attempt, since a schedule must not die. */
const RETRY_MS = 1000;

export function everyTarget(
  { bus, codec, faults }: Surroundings,
  database: Database<unknown>,
  clock: Clock,
  onStored: (queues: ReadonlySet<string>) => void,
): Target {
  const definition = new Definition('later', { name: EVERY, transactional: true, maxAttempts: Infinity });

  async function attempt(job: Job): Promise<Outcome> {
    // Its lock guards the row from here on, and its lease is about to go.
    job.state = 'ending';
    try {
      await atomically(database, (queries) => runSchedule(queries, clock, job.row.payload));
    } catch (error) {
      faults.failed(definition, error);
      return { status: 'released', delayMs: RETRY_MS, error };
    }
    faults.cleared(definition);
    onStored(new Set([LATER, EVERY]));
    return { status: 'committed' };
  }

  return {
    definition,
    queue: EVERY,
    // A schedule whose class has been deleted stalls, and so is reported, in place of piling up its times.
    get types() {
      return codec.namesOf();
    },
    classes: [],
    report: (job, error) => reportRow(bus, job, error),
    attempt,
  };
}
