// Delayed events are the rows of one built-in handler, which publishes them.
import { Crossings } from '../../internal/crossings.js';
import { report } from '../../internal/reports.js';
import { isClosing } from '../../internal/scopes.js';
import { LATER } from '../built-in.js';
import type { Decoded } from '../codec.js';
import { Definition } from '../definition.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Job, Outcome, Target } from '../worker/job.js';
import { conflicted, reportRow, type Surroundings, UNAVAILABLE, withDecoded } from './common.js';

export function laterTarget(around: Surroundings): Target {
  const { bus, codec, faults, transactions, isConflict } = around;
  const definition = new Definition('later', { name: LATER, transactional: true });

  async function publish(job: Job, decoded: Decoded, transaction: Transaction<unknown>): Promise<void> {
    const { event, id, channel, metadata } = decoded;
    faults.cleared(definition);
    job.state = 'ending';
    // The row goes first: from then on `cancel` is too late, and until then it is in time.
    if (!(await transaction.queries.finish([job.finished()])).length || transaction.state !== 'open') return;
    transaction.delayedEvent = event;
    bus.publish(event, { id, channel, metadata });
    // Its handlers may have been skipped.
    if (isClosing(bus)) throw new Error('The bus is closing.');
  }

  async function attempt(job: Job, decoded: Decoded): Promise<Outcome> {
    const signal = job.signal;
    let isUnavailable = false;
    const crossings = Crossings.on(bus);
    try {
      // What it sends over links crosses before the commit, or a crash just after that would lose it.
      const acknowledge = crossings && ((): Promise<void> => crossings.release());
      const hooks = { signal, acknowledge, onUnavailable: () => (isUnavailable = true) };
      const run = (): Promise<void> => transactions.attempt((transaction) => publish(job, decoded, transaction), hooks);
      await (crossings ? crossings.during(run) : run());
      return { status: 'committed' };
    } catch (error) {
      if (signal.aborted || isClosing(bus)) return { status: 'released' };
      if (isConflict(error)) return conflicted();
      if (isUnavailable) faults.failed(definition, error);
      else report(bus, decoded.event, LATER, error, { ...decoded, attempt: job.row.attempts + 1 });
      return isUnavailable ? UNAVAILABLE : { status: 'failed', error };
    }
  }

  return {
    definition,
    queue: LATER,
    get types() {
      return codec.namesOf();
    },
    get classes() {
      return codec.namesOf();
    },
    report: (job, error) => reportRow(bus, job, error),
    attempt: (job) => withDecoded(around, job, (decoded) => attempt(job, decoded)),
  };
}
