import { randomUUID } from 'node:crypto';
import { sleep } from '../../async/deadline.js';
import type { Outages } from '../../async/outages.js';
import { QueueFullError } from '../../index.js';
import { detached, pauseAfter } from '../background.js';
import { type Database, type NewRow, UNKNOWN_KEY } from '../stores/contract.js';
import { MAX_STAGED, type Staged, statementMeter } from './staged.js';

/** A short wait for a lock is no fault, so it is reported only once it has lasted this long. */
const QUIET_MS = 500;
const SLOW = Symbol('storing the events that were too slow');

interface Entry {
  readonly staged: Staged;
  resolve(): void;
  reject(error: unknown): void;
  isSettled?: boolean;
  /** How often it has been too slow by itself. */
  failures?: number;
  slowSince?: number;
}

/** The keys of the events that have been set aside. Later events of those keys must stay behind them. */
class Keys {
  private readonly byQueue = new Map<string, Set<string>>();

  add(rows: readonly NewRow[]): void {
    for (const { queue, key } of rows)
      if (key !== null) this.byQueue.set(queue, (this.byQueue.get(queue) ?? new Set<string>()).add(key));
  }

  holds({ queue, key }: NewRow): boolean {
    const keys = this.byQueue.get(queue);
    return !!keys && key !== null && (key === UNKNOWN_KEY || keys.has(key) || keys.has(UNKNOWN_KEY));
  }
}

/**
 * Stores the events that are sent outside a transaction, in order, many to a statement. A statement that is refused,
 * or too slow, is halved until its cause is alone. That event fails, or is set aside, and the others are stored.
 */
export class Writer {
  /** How many events it has been given. */
  total = 0;
  /** Whether it still waits for a database that is away. */
  isPatient = true;
  private entries: Entry[] = [];
  private size = 0;
  /** Those that come before all of `entries`, and are tried again after a pause. */
  private aside: Entry[] = [];
  private keys = new Keys();
  private retry: Promise<void> | undefined;
  private isRetryDue = false;
  private isWriting = false;
  /** The last batch's token, if no statement that carries it can still be running. */
  private spent: string | null = null;

  constructor(
    private readonly database: Database<unknown>,
    private readonly faults: Outages,
    private readonly onStored: (queues: ReadonlySet<string>) => void,
  ) {}

  add(staged: Staged): Promise<void> {
    if (this.size >= MAX_STAGED) {
      return Promise.reject(
        new QueueFullError(
          `${MAX_STAGED} events await the database, so this one was not stored: await publishAsync().`,
        ),
      );
    }
    this.total++;
    this.size++;
    const stored = new Promise<void>((resolve, reject) => this.entries.push({ staged, resolve, reject }));
    this.start();
    return stored;
  }

  private start(): void {
    // A microtask later, so that a burst is one statement, and a suspension has had its say.
    if (!this.isWriting) detached(() => void Promise.resolve().then(() => this.write()));
    this.isWriting = true;
  }

  private async write(): Promise<void> {
    while (this.entries.length || this.isRetryDue) {
      if (this.isRetryDue) {
        this.entries = [...this.aside, ...this.entries];
        [this.aside, this.keys, this.retry, this.isRetryDue] = [[], new Keys(), undefined, false];
      }
      const isFull = statementMeter();
      const last = this.entries.findIndex(({ staged, failures }) => isFull(staged) || failures);
      const batch = this.entries.splice(0, last < 0 ? Infinity : last + 1);
      for (const entry of batch)
        if (entry.staged.checked) await entry.staged.checked.catch((error) => this.settle([entry], { error }));
      await this.store(batch.filter(({ isSettled }) => !isSettled));
    }
    this.isWriting = false;
    this.faults.cleared(this);
    if (!this.aside.length) this.faults.cleared(SLOW);
  }

  private async store(given: readonly Entry[]): Promise<void> {
    const batch = this.aside.length ? given.filter((entry) => !this.staysBehind(entry)) : given;
    // A statement that failed here, as by a time-out or a lost connection, may yet have been committed there.
    const once = { token: randomUUID(), spent: this.spent };
    for (let failures = 0; ; failures++) {
      const rows = batch.flatMap(({ staged }) => (staged.withdrawn ? [] : staged.rows));
      const [isLastTry, start] = [!this.isPatient, performance.now()];
      try {
        if (!rows.length) return this.settle(batch);
        await this.database.run((queries) => queries.append(rows, once));
        this.spent = failures ? null : once.token;
        this.faults.cleared(this);
        this.onStored(new Set(rows.map(({ queue }) => queue)));
        return this.settle(batch);
      } catch (error) {
        const isSlow = !failures && !!this.database.isTooSlow?.(error);
        if (isSlow && performance.now() - (batch[0].slowSince ??= start) > QUIET_MS) this.faults.failed(SLOW, error);
        const isRefused = !this.database.isTransient(error);
        if (batch.length > 1 && (isRefused || (isSlow && !isLastTry))) {
          await this.store(batch.slice(0, batch.length >> 1));
          return this.store(batch.slice(batch.length >> 1));
        }
        if (isRefused || isLastTry) return this.settle(batch, { error });
        if (isSlow) return this.setAside(batch[0]);
        this.faults.failed(this, error);
        await sleep(pauseAfter(failures));
      }
    }
  }

  private setAside(entry: Entry): void {
    entry.failures = (entry.failures ?? 0) + 1;
    this.aside.push(entry);
    this.keys.add(entry.staged.rows);
    this.retry ??= sleep(pauseAfter(entry.failures)).then(() => {
      this.isRetryDue = true;
      this.start();
    });
  }

  private staysBehind(entry: Entry): boolean {
    if (!entry.staged.rows.some((row) => this.keys.holds(row))) return false;
    this.aside.push(entry);
    this.keys.add(entry.staged.rows);
    return true;
  }

  private settle(entries: readonly Entry[], failure?: { error: unknown }): void {
    for (const entry of entries) {
      this.size--;
      entry.isSettled = true;
      if (failure) entry.reject(failure.error);
      else entry.resolve();
    }
  }
}
