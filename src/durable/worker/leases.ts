import { sleep } from '../../async/deadline.js';
import type { Outages } from '../../async/outages.js';
import { pauseAfter } from '../background.js';
import type { Database, Finished, Keyed, Returned } from '../stores/contract.js';
import { finishRows } from './dead-lettered.js';
import type { Job } from './job.js';

const MAX_BATCH = 1000;
const MAX_UNWRITTEN = 2000;
/** With payloads of so many characters in hand, nothing more is claimed ahead. */
const MAX_HELD = 8_000_000;

/**
 * `after` runs once it is written, with the earliest start among the jobs that have the same function. `dead` is the
 * error of a dead letter, or null for a success.
 */
type Ending = { readonly job: Job; readonly after: (since: number) => void } & (
  | { readonly dead: string | null; readonly wasDeclined: boolean }
  | { readonly returned: Omit<Returned, 'seq' | 'lease'> }
  | { readonly key: string | null }
);

/** The rows that this process holds: it renews their leases, and writes their endings, many to a statement. */
export class Leases {
  readonly jobs = new Map<string, Job>();
  private characters = 0;
  private isPatient = true;
  private readonly endings: Ending[] = [];
  private writing: Promise<void> | undefined;
  private renewing: Promise<void> | undefined;
  private readonly timer: NodeJS.Timeout;

  constructor(
    private readonly database: Database<unknown>,
    private readonly faults: Outages,
    readonly leaseMs: number,
    private readonly onDeadLetter: () => void,
  ) {
    const renew = (): void => void (this.renewing ??= this.renew().finally(() => (this.renewing = undefined)));
    this.timer = setInterval(renew, leaseMs / 4);
  }

  get isHeavy(): boolean {
    return this.characters > MAX_HELD;
  }

  /** Whether claims must wait until the endings are written. */
  get isBehind(): boolean {
    return this.endings.length > (this.isHeavy ? 0 : MAX_UNWRITTEN);
  }

  /** Says whether the job is new. If its lease ran out while this very process had it, the first one goes on. */
  hold(job: Job): boolean {
    const earlier = this.jobs.get(job.seq);
    if (earlier && earlier.state !== 'ending' && earlier.row.payload === job.row.payload) {
      [earlier.lease, earlier.safeUntil] = [job.lease, job.safeUntil];
      return false;
    }
    if (earlier) this.drop(earlier);
    this.jobs.set(job.seq, job);
    this.characters += job.row.payload.length;
    return true;
  }

  end(ending: Ending): void {
    ending.job.state = 'ending';
    this.endings.push(ending);
    // After this turn of the event loop, in which more may end.
    this.writing ??= new Promise((resolve) => setImmediate(resolve)).then(() => this.write());
  }

  drop(job: Job): void {
    if (this.jobs.get(job.seq) !== job) return;
    this.jobs.delete(job.seq);
    this.characters -= job.row.payload.length;
  }

  async written(): Promise<void> {
    while (this.writing) await this.writing;
  }

  /** No longer waits for a database that is away: the leases run out, and the rows are handled again. */
  async close(): Promise<void> {
    this.isPatient = false;
    await this.written();
    clearInterval(this.timer);
    await this.renewing;
  }

  private async write(): Promise<void> {
    for (let failures = 0; this.endings.length;) {
      const batch = this.endings.slice(0, MAX_BATCH);
      const isLastTry = !this.isPatient;
      try {
        await this.writeBatch(batch);
        failures = 0;
        this.faults.cleared(this);
      } catch (error) {
        this.faults.failed(this, error);
        if (!isLastTry) {
          await sleep(pauseAfter(failures++));
          continue;
        }
      }
      this.endings.splice(0, batch.length);
      const afters = new Map<Ending['after'], number>();
      for (const { job, after } of batch) {
        this.drop(job);
        afters.set(after, Math.min(afters.get(after) ?? Infinity, job.startedAt));
      }
      for (const [after, since] of afters) after(since);
    }
    this.writing = undefined;
  }

  private async writeBatch(batch: readonly Ending[]): Promise<void> {
    const finished = new Map<Job, Finished>();
    const returned: Returned[] = [];
    const keyed: Keyed[] = [];
    for (const ending of batch) {
      const { job } = ending;
      if ('dead' in ending) finished.set(job, job.finished(ending.dead, ending.wasDeclined));
      else if ('key' in ending) keyed.push({ seq: job.seq, lease: job.lease, key: ending.key });
      else returned.push({ seq: job.seq, lease: job.lease, ...ending.returned });
    }
    if (finished.size && (await finishRows(this.database, finished))) this.onDeadLetter();
    if (returned.length) await this.database.run((queries) => queries.putBack(returned));
    if (keyed.length) await this.database.run((queries) => queries.setKeys(keyed));
  }

  private async renew(): Promise<void> {
    const { leaseMs } = this;
    const start = performance.now();
    // Most rows end long before they need it.
    const due = [...this.jobs.values()].filter(({ safeUntil }) => safeUntil - start < leaseMs * 0.875);
    const leases = due.map(({ seq, lease }) => ({ seq, lease }));
    try {
      const held = new Set(due.length ? await this.database.renew(leases, leaseMs) : []);
      this.faults.cleared(this.timer);
      due.forEach((job, at) => {
        if (job.lease !== leases[at].lease) return;
        job.safeUntil = held.has(job.seq) ? start + leaseMs : 0;
        job.wasRenewed ||= job.state === 'running';
        if (!job.safeUntil) job.lose();
      });
    } catch (error) {
      this.faults.failed(this.timer, error);
      // Another replica may still reach the database, and take the row.
      for (const job of due) if (job.safeUntil < performance.now()) job.lose();
    }
  }
}
