import { randomBytes } from 'node:crypto';
import { InFlight } from '../../async/in-flight.js';
import { show } from '../../internal/checks.js';
import { CAUSED_BY, propertyOf, withCauses } from '../../internal/thrown.js';
import { type Faults, pauseAfter, sleep } from '../background.js';
import { type ClaimedRow, type Database, Suspicion } from '../stores/contract.js';
import { escaped } from '../stores/text.js';
import type { Gate } from './gate.js';
import { Job, type Outcome, type Target } from './job.js';
import type { Leases } from './leases.js';

const MAX_BACKOFF_MS = 86_400_000;
const MAX_ERROR = 10_000;
/** It claims ahead as many rows as it finished in this time, so a slow handler leaves them to other replicas. */
const AHEAD_MS = 100;
const MAX_AHEAD = 1000;
const MAX_UNWRITTEN = 2000;
/** How long a row that was claimed ahead may wait for its turn. */
const STALE_MS = 1000;

/** What the consumers of one outbox share. */
export interface Shared {
  readonly database: Database<unknown>;
  readonly faults: Faults;
  readonly leases: Leases;
  readonly gate: Gate;
  canWork(): boolean;
  pollWithin(ms: number): void;
}

/** Claims the rows of one queue, and runs them. */
export class Consumer {
  /** Its claim and its attempts. A call that was given up on does not count. */
  readonly pending = new InFlight();
  private readonly concurrency: number;
  private readonly waiting: Job[] = [];
  private active = 0;
  private failedClaims = 0;
  private mayHaveRows = true;
  private mayHaveWakes = true;
  private needsOutlook = true;
  private isClaiming = false;
  private isStopped = false;
  private readonly pace = { since: 0, count: 0, before: 0 };

  constructor(
    readonly target: Target,
    private readonly shared: Shared,
  ) {
    const { concurrency, transactional } = target.definition;
    this.concurrency = transactional ? Math.min(concurrency, shared.gate.transactionLimit) : concurrency;
  }

  wake(hasWakes = this.target.definition.key !== undefined || this.target.definition.kind === 'relay'): void {
    this.mayHaveRows = true;
    this.mayHaveWakes ||= hasWakes;
    this.proceed();
  }

  /** A poll found rows that are due, and so did not learn when the next one is. */
  wakeByPoll(hasWakes: boolean): void {
    this.needsOutlook = true;
    this.wake(hasWakes);
  }

  /** Starts nothing more, and releases what has not started. */
  stop(): void {
    this.isStopped = true;
    for (const job of this.waiting.splice(0)) this.release(job);
  }

  /** Releases what was claimed ahead, if the handler has turned slow. */
  releaseStale(): void {
    if (!this.waiting.length || performance.now() - this.waiting[0].claimedAt < STALE_MS) return;
    for (const job of this.waiting.splice(Math.max(0, this.concurrency - this.active))) this.release(job);
  }

  private readonly proceed = (): void => {
    if (this.isStopped) return;
    const { gate } = this.shared;
    const { transactional } = this.target.definition;
    while (this.waiting.length && this.active < this.concurrency && gate.enter(transactional, this.proceed)) {
      void this.run(this.waiting.shift()!, this.afterCall);
    }
    this.claimMore();
  };

  private claimMore(): void {
    const { gate, leases } = this.shared;
    if (!this.mayHaveRows || this.isClaiming || this.isStopped) return;
    if (!gate.isOpen(this.proceed) || !this.shared.canWork()) return;
    // In halves, so that the database finds one while the handler runs the other.
    const half = Math.min(this.finishedLately(), MAX_AHEAD) >> 1;
    const free = this.concurrency - this.active;
    const room = free + 2 * half - this.waiting.length;
    const limit = Math.max(half, free);
    if (room > 0 && room >= half && leases.unwritten <= MAX_UNWRITTEN)
      void this.pending.add(this.claim(Math.min(limit, room)));
  }

  private readonly afterCall = (): void => {
    this.shared.gate.leave(this.target.definition.transactional);
    this.proceed();
  };

  // The key's next row is its head by now. If there was none, the wake that was left can wait for a poll.
  private readonly afterKey = (): void => {
    this.needsOutlook = true;
    this.wake(false);
  };

  private readonly afterRelease = (): void => {
    this.shared.pollWithin(0);
    this.proceed();
  };

  private finishedLately(): number {
    const { pace } = this;
    const elapsed = performance.now() - pace.since;
    if (elapsed > AHEAD_MS) {
      pace.before = Math.floor((pace.count * AHEAD_MS) / elapsed);
      pace.count = 0;
      pace.since += elapsed;
    }
    return Math.max(pace.count, pace.before);
  }

  private async claim(limit: number): Promise<void> {
    const { database, faults, leases } = this.shared;
    const { queue, types } = this.target;
    const { leaseMs } = leases;
    const advances = this.mayHaveWakes;
    this.isClaiming = true;
    this.mayHaveRows = this.mayHaveWakes = false;
    try {
      if (advances && (await database.run((queries) => queries.advance(queue), 'read')))
        this.mayHaveRows = this.mayHaveWakes = true;
      const lease = randomBytes(12).toString('base64url');
      let safeUntil = 0;
      const rows = await database.run((queries) => {
        safeUntil = performance.now() + leaseMs;
        return queries.claim({ queue, types, limit, lease, leaseMs });
      });
      this.failedClaims = 0;
      faults.cleared(this);
      for (const row of rows) this.take(row, lease, safeUntil);
      if (rows.length === limit) this.mayHaveRows = true;
      else if (this.needsOutlook) {
        // Only a delayed event is stored for later.
        this.needsOutlook = this.target.definition.kind === 'later';
        this.shared.pollWithin(50);
      }
    } catch (error) {
      faults.failed(this, error);
      this.mayHaveRows = this.mayHaveWakes = true;
      if (!this.isStopped) await sleep(pauseAfter(this.failedClaims++));
    }
    this.isClaiming = false;
    if (this.waiting.length > this.concurrency) {
      this.claimMore();
      // Quick calls never yield to the event loop, so the statement would not leave until they had all run.
      await new Promise((resolve) => setImmediate(resolve));
    }
    this.proceed();
  }

  private take(row: ClaimedRow, lease: string, safeUntil: number): void {
    const { leases } = this.shared;
    const { definition } = this.target;
    const earlier = leases.jobs.get(row.seq);
    // Its lease ran out while this very process had it. A second call would run beside the first.
    if (earlier && earlier.state !== 'ending' && earlier.row.payload === row.payload)
      return void Object.assign(earlier, { lease, safeUntil });
    const job = new Job(row, definition, lease, safeUntil);
    leases.jobs.set(row.seq, job);
    if (row.suspicion === Suspicion.ranAlone) {
      const error = new Error(
        `The process ended, or stood still, while '${definition.name}' ran alone with this event.`,
      );
      this.target.report(job, error);
      this.fail(job, error, Suspicion.suspect);
    } else if (this.isStopped) this.release(job);
    else if (row.suspicion === Suspicion.none) this.waiting.push(job);
    else this.isolate(job);
  }

  private isolate(job: Job): void {
    const text = (ms: number): string =>
      `This event must run alone, since a process that had it has ended, and another durable call has not ended in ${ms} ms: ` +
      'give a handler that may hang a `timeoutMs`. The event waits.';
    this.shared.gate.isolate({
      run: () => this.runAlone(job),
      putBack: (delayMs) => this.release(job, delayMs),
      reportWait: (ms) => this.target.report(job, new Error(text(ms))),
    });
  }

  private async runAlone(job: Job): Promise<void> {
    const { database, faults } = this.shared;
    const mark = async (): Promise<boolean> => {
      try {
        return await database.run((queries) => queries.markAlone({ seq: job.seq, lease: job.lease }));
      } catch (error) {
        faults.failed(this, error);
        return false;
      }
    };
    this.pending.enter();
    if (!this.isStopped && (await mark())) await this.run(job);
    else this.release(job, this.isStopped ? 0 : STALE_MS);
    this.pending.leave();
  }

  private async run(job: Job, after?: () => void): Promise<void> {
    // After a freeze the row may be running elsewhere, and its key may have moved on.
    if (this.isStopped || performance.now() > job.safeUntil) {
      this.release(job);
      return Promise.resolve().then(after);
    }
    this.active++;
    this.pending.enter();
    job.state = 'running';
    const outcome = await this.target.attempt(job);
    const { lingering } = outcome;
    // A call that was given up on keeps its place, and its key, until it settles.
    const keepsKey = lingering && job.row.key !== null;
    if (!keepsKey) this.end(job, outcome);
    if (!lingering) this.active--;
    void lingering?.then(() => {
      if (keepsKey) this.end(job, outcome);
      this.active--;
      this.proceed();
    });
    this.pace.count++;
    this.pending.leave();
    after?.();
  }

  private end(job: Job, { status, error, delayMs }: Outcome): void {
    if (status === 'released') this.release(job, delayMs);
    else if (status === 'failed') this.fail(job, error, Suspicion.none);
    else if (status !== 'committed') this.finish(job, status === 'refused' ? stored(error) : null);
    else {
      this.shared.leases.drop(job);
      if (job.row.key !== null) this.afterKey();
    }
  }

  private finish(job: Job, dead: string | null): void {
    this.shared.leases.end({ job, dead, after: job.row.key === null ? this.proceed : this.afterKey });
  }

  private fail(job: Job, error: unknown, suspicion: Suspicion): void {
    const { maxAttempts, backoffMs } = job.definition;
    const attempts = job.row.attempts + 1;
    if (attempts >= maxAttempts) return this.finish(job, stored(error));
    const delayMs = Math.min(backoffMs * 4 ** Math.min(attempts - 1, 20), MAX_BACKOFF_MS);
    const returned = { attempts, suspicion, delayMs, error: stored(error) };
    this.shared.leases.end({ job, returned, after: this.afterRelease });
  }

  private release(job: Job, delayMs = 0): void {
    const { attempts, suspicion } = job.row;
    this.shared.leases.end({ job, returned: { attempts, suspicion, delayMs, error: null }, after: this.afterRelease });
  }
}

/** A dead letter outlives the logs, and 'fetch failed' says little: so its causes are kept too, with an equal share each. */
function stored(error: unknown): string {
  const texts = withCauses(error).map((each) => {
    const text = typeof each === 'string' ? each : propertyOf(each, 'message');
    return typeof text === 'string' && text ? text : show(each);
  });
  const share = Math.floor((MAX_ERROR + CAUSED_BY.length) / texts.length) - CAUSED_BY.length;
  return escaped(texts.map((text) => text.slice(0, share)).join(CAUSED_BY));
}
