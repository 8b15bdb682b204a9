import { setMaxListeners } from 'node:events';
import { backoff } from '../../async/backoff.js';
import { settlesWithin } from '../../async/deadline.js';
import { InFlight } from '../../async/in-flight.js';
import { faultText, textWithCauses } from '../causes.js';
import { Suspicion, UNKNOWN_KEY } from '../stores/contract.js';
import { escaped } from '../stores/text.js';
import { Claims } from './claims.js';
import type { Job, Outcome, Target } from './job.js';
import type { Shared } from './shared.js';

const MAX_BACKOFF_MS = 86_400_000;
/** It claims ahead as many rows as it finished in this time, so a slow handler leaves them to other replicas. */
const AHEAD_MS = 100;
const MAX_AHEAD = 1000;
/** How long a row that was claimed ahead may wait for its turn. */
const STALE_MS = 1000;

const HANGS = 'Give a handler that may hang a `timeoutMs`, or raise `leaseMs` above its longest call.';

/** Runs the rows of one queue. */
export class Consumer {
  /** Its claim and its attempts. A call that was given up on does not count. */
  readonly pending = new InFlight();
  private readonly claims: Claims;
  private readonly stopping = new AbortController();
  private readonly waiting: Job[] = [];
  /** The calls that have a place in `concurrency`. One that was given up on keeps it until it is abandoned. */
  private readonly placed = new Set<Job>();
  private running = 0;
  private isClaiming = false;
  private isHeldUp = false;
  private isStopped = false;
  private progressAt = performance.now();
  /** Why rows have been going back without an attempt, and since when. */
  private obstacle: { readonly error: unknown; readonly since: number } | undefined;
  private readonly pace = { since: 0, count: 0, before: 0 };

  constructor(
    readonly target: Target,
    private readonly shared: Shared,
  ) {
    setMaxListeners(0, this.stopping.signal);
    this.claims = new Claims(target, shared, this.stopping.signal);
  }

  /** A sender has committed rows. */
  wake(): void {
    this.claims.heard();
    this.proceed();
  }

  /** A poll found rows that are due. */
  wakeByPoll(hasWakes: boolean): void {
    this.claims.expect(-Infinity, hasWakes);
    this.proceed();
  }

  /** Starts nothing more, and releases what has not started. */
  stop(): void {
    this.isStopped = true;
    this.stopping.abort();
    for (const job of this.waiting.splice(0)) this.release(job);
    void this.pending.idle().then(() => this.shared.faults.cleared(this.claims));
  }

  /** Releases what was claimed ahead, if the handler has turned slow. */
  releaseStale(): void {
    if (!this.waiting.length || performance.now() - this.waiting[0].claimedAt < STALE_MS) return;
    for (const job of this.waiting.splice(this.free)) this.release(job);
  }

  /** Why its due rows, or those of one key, have made no progress here for a lease. `isOverdue`: one is unclaimed. */
  async whyStalled(isOverdue: boolean): Promise<string | undefined> {
    const { database, leases } = this.shared;
    const { placed, obstacle, target } = this;
    const limit = performance.now() - leases.leaseMs;
    for (const { row, startedAt, isHead } of [...placed]) {
      if (
        isHead &&
        startedAt < limit &&
        (await database.run((queries) => queries.hasLine(target.queue, row.key!), 'read'))
      )
        return `the call for the event "${row.id}" has not ended, and holds up the key "${row.key}". ${HANGS}`;
    }
    if (obstacle && obstacle.since < limit) return `they cannot be passed on. ${faultText(obstacle.error)}`;
    if (isOverdue && this.claims.emptiedAt > limit)
      return 'another transaction has locked a row in outbox_events. Find it in pg_stat_activity, and end it.';
    if (this.progressAt > limit || !(isOverdue || this.waiting[0]?.claimedAt < limit)) return undefined;
    if (!this.free) return `its ${placed.size} running call(s) have not ended. ${HANGS}`;
    if (this.waiting.length) return `the calls of other handlers hold every transaction that it could use. ${HANGS}`;
    // It may only not have heard of them.
    this.wakeByPoll(true);
    return 'the database does not give them out. Look for a lock on outbox_events in pg_stat_activity.';
  }

  /** How many more calls could start now. */
  private get free(): number {
    const { concurrency, transactional } = this.target.definition;
    const transactions = transactional ? this.shared.database.transactionLimit - this.running : Infinity;
    return Math.max(0, Math.min(concurrency - this.placed.size, transactions));
  }

  private readonly proceed = (): void => {
    if (this.isStopped) return;
    const { gate, pause, turns } = this.shared;
    const { concurrency, transactional } = this.target.definition;
    const wait = gate.closed ?? pause.current;
    if (wait) return this.proceedAfter(wait);
    while (this.waiting.length && this.placed.size < concurrency && (!transactional || turns.take(this.proceed))) {
      void this.run(this.waiting.shift()!, gate.enter());
    }
    this.claimMore();
  };

  private proceedAfter(wait: Promise<void>): void {
    if (!this.isHeldUp) void wait.then(() => ((this.isHeldUp = false), this.proceed()));
    this.isHeldUp = true;
  }

  private claimMore(): void {
    const { leases } = this.shared;
    if (!this.claims.isWorthwhile || this.isClaiming || this.isStopped || !this.shared.canWork()) return;
    if (leases.isBehind) return this.proceedAfter(leases.written());
    // In halves, so that the database finds one while the handler runs the other.
    const half = leases.isHeavy ? 0 : Math.min(this.finishedLately(), MAX_AHEAD) >> 1;
    const { free } = this;
    const room = free + 2 * half - this.waiting.length;
    if (room > 0 && room >= half) void this.pending.add(this.claim(Math.min(Math.max(half, free), room)));
  }

  // The key's next row is its head by now. If there was none, the wake that was left can wait for a poll.
  private readonly afterKey = (since: number): void => {
    this.claims.expect(since, false);
    this.proceed();
  };

  private readonly afterUnknownKey = (since: number): void => {
    this.claims.expect(since, true);
    this.proceed();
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
    this.isClaiming = true;
    for (const job of await this.claims.take(limit)) this.take(job);
    this.isClaiming = false;
    if (this.waiting.length > this.target.definition.concurrency) {
      this.claimMore();
      // Quick calls never yield to the event loop, so the statement would not leave until they had all run.
      await new Promise((resolve) => setImmediate(resolve));
    }
    this.proceed();
  }

  private take(job: Job): void {
    const { row, definition } = job;
    if (!this.shared.leases.hold(job)) return;
    if (row.suspicion === Suspicion.ranAlone) {
      const error = new Error(
        `The process ended, or stood still, while '${definition.name}' ran alone with this event.`,
      );
      this.target.report(job, error);
      this.fail(job, error, Suspicion.suspect);
    } else if (this.isStopped) this.release(job);
    else if (row.key === UNKNOWN_KEY) void this.pending.add(this.findKey(job));
    else if (row.suspicion === Suspicion.suspect) void this.pending.add(this.runAlone(job));
    else this.waiting.push(job);
  }

  /** It calls no handler, and so needs no place. */
  private async findKey(job: Job): Promise<void> {
    this.pace.count++;
    this.end(job, await this.target.attempt(job));
  }

  private async runAlone(job: Job): Promise<void> {
    const { database, faults, gate, leases } = this.shared;
    let hasRun = false;
    const work = async (): Promise<void> => {
      // A crash must not take the outcomes of the others with it.
      await settlesWithin(leases.written(), leases.leaseMs, this.stopping.signal);
      hasRun = await database.run((queries) => queries.markAlone({ seq: job.seq, lease: job.lease }));
      if (hasRun) await this.run(job);
    };
    await gate.alone(work, this.stopping.signal).catch((error) => faults.failed(this.claims, error));
    if (!hasRun) this.release(job, this.isStopped ? 0 : STALE_MS);
  }

  /** An ordinary call has passed the gate, and has its turn. */
  private async run(job: Job, leaveGate?: () => void): Promise<void> {
    this.pending.enter();
    this.placed.add(job);
    this.running++;
    job.startedAt = performance.now();
    // After a freeze the row may be running elsewhere, and its key may have moved on.
    const canRun = !this.isStopped && job.startedAt <= job.safeUntil;
    if (canRun) job.state = 'running';
    const outcome = await (canRun ? this.target.attempt(job) : Promise.resolve<Outcome>({ status: 'released' }));
    this.running--;
    this.pace.count++;
    if (outcome.lingering) void this.linger(job, outcome, outcome.lingering);
    else this.end(job, outcome);
    leaveGate?.();
    if (leaveGate && job.definition.transactional) this.shared.turns.giveBack();
    this.pending.leave();
    this.proceed();
  }

  /** A call that was given up on keeps its row, and so its key, until it settles or has had one more lease. */
  private async linger(job: Job, outcome: Outcome, call: Promise<unknown>): Promise<void> {
    const { leaseMs } = this.shared.leases;
    const signal = job.isHead ? this.shared.closed : this.stopping.signal;
    if (!(await settlesWithin(call, leaseMs, signal))) {
      // Its lease runs out by itself, and by then this process has probably ended.
      if (signal.aborted && job.isHead) return;
      const text =
        `A call of '${job.definition.name}' has not ended ${leaseMs} ms after it was aborted, and is abandoned. ` +
        'Later calls may run beside it: make the handler heed context.signal.';
      if (!signal.aborted) this.target.report(job, new Error(text));
    }
    this.end(job, outcome);
    this.proceed();
  }

  private end(job: Job, { status, error, delayMs, lacks, key = null }: Outcome): void {
    const { leases } = this.shared;
    this.placed.delete(job);
    if (status === 'released') {
      if (error !== undefined) this.obstacle = { error, since: this.obstacle?.since ?? performance.now() };
      return this.release(job, delayMs, lacks);
    }
    [this.progressAt, this.obstacle] = [performance.now(), undefined];
    if (status === 'failed') this.fail(job, error, Suspicion.none);
    else if (status === 'keyed') leases.end({ job, key, after: this.afterUnknownKey });
    else if (status === 'refused') this.finish(job, stored(error));
    else if (status !== 'committed') this.finish(job, null, status === 'declined');
    else {
      leases.drop(job);
      if (job.isHead) this.claims.expect(job.startedAt, false);
    }
  }

  private finish(job: Job, dead: string | null, wasDeclined = false): void {
    const after = job.isHead ? this.afterKey : job.row.key === null ? this.proceed : this.afterUnknownKey;
    this.shared.leases.end({ job, dead, wasDeclined, after });
  }

  private fail(job: Job, error: unknown, suspicion: Suspicion): void {
    const { maxAttempts, backoffMs } = job.definition;
    const attempts = job.row.attempts + 1;
    if (attempts >= maxAttempts) return this.finish(job, stored(error));
    const delayMs = backoff({ firstMs: backoffMs, factor: 4, maxMs: MAX_BACKOFF_MS }, attempts - 1);
    const returned = { attempts, suspicion, delayMs, error: stored(error) };
    this.shared.leases.end({ job, returned, after: this.afterRelease });
  }

  private release(job: Job, delayMs = 0, lacks?: string): void {
    const { attempts, suspicion } = job.row;
    const returned = { attempts, suspicion, delayMs, error: null, lacks };
    this.shared.leases.end({ job, returned, after: this.afterRelease });
  }
}

/** A dead letter outlives the logs, so its causes are kept too. */
const stored = (error: unknown): string => escaped(textWithCauses(error));
