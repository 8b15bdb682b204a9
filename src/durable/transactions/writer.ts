import { randomUUID } from 'node:crypto';
import { QueueFullError } from '../../index.js';
import { detached, type Faults, pauseAfter, sleep } from '../background.js';
import type { Database } from '../stores/contract.js';
import { MAX_STAGED, type Staged, statementMeter } from './staged.js';

interface Entry {
  readonly staged: Staged;
  resolve(): void;
  reject(error: unknown): void;
}

/** Stores the events that are sent outside a transaction, in order, many to a statement. */
export class Writer {
  /** How many events it has been given. */
  total = 0;
  /** Whether it still waits for a database that is away. */
  isPatient = true;
  private readonly entries: Entry[] = [];
  private isWriting = false;
  /** The last batch's token, if no statement that carries it can still be running. */
  private spent: string | null = null;

  constructor(
    private readonly database: Database<unknown>,
    private readonly faults: Faults,
    private readonly onStored: (queues: ReadonlySet<string>) => void,
  ) {}

  add(staged: Staged): Promise<void> {
    if (this.entries.length >= MAX_STAGED) {
      return Promise.reject(
        new QueueFullError(
          `${MAX_STAGED} events await the database, so this one was not stored: await publishAsync().`,
        ),
      );
    }
    this.total++;
    const stored = new Promise<void>((resolve, reject) => this.entries.push({ staged, resolve, reject }));
    // A microtask later, so that a burst is one statement, and a suspension has had its say.
    if (!this.isWriting) detached(() => void Promise.resolve().then(() => this.write()));
    this.isWriting = true;
    return stored;
  }

  private async write(): Promise<void> {
    const { entries } = this;
    while (entries.length) {
      const refusals = new Map<Entry, unknown>();
      const isFull = statementMeter();
      let count = 0;
      while (count < entries.length) {
        const entry = entries[count++];
        if (entry.staged.checked) await entry.staged.checked.catch((error) => refusals.set(entry, error));
        if (isFull(entry.staged)) break;
      }
      const batch = entries.slice(0, count).filter((entry) => !refusals.has(entry));
      await this.store(batch).catch((error) => batch.forEach((entry) => refusals.set(entry, error)));
      for (const entry of entries.splice(0, count)) {
        if (refusals.has(entry)) entry.reject(refusals.get(entry));
        else entry.resolve();
      }
    }
    this.isWriting = false;
    this.faults.cleared(this);
  }

  private async store(batch: readonly Entry[]): Promise<void> {
    // A statement that failed here, as by a time-out or a lost connection, may yet have been committed there.
    const once = { token: randomUUID(), spent: this.spent };
    for (let failures = 0; ; failures++) {
      const rows = batch.flatMap(({ staged }) => (staged.withdrawn ? [] : staged.rows));
      if (!rows.length) return;
      const isLastTry = !this.isPatient;
      try {
        await this.database.run((queries) => queries.append(rows, once));
        this.spent = failures ? null : once.token;
        this.faults.cleared(this);
        return this.onStored(new Set(rows.map(({ queue }) => queue)));
      } catch (error) {
        if (isLastTry || !this.database.isTransient(error)) throw error;
        this.faults.failed(this, error);
        await sleep(pauseAfter(failures));
      }
    }
  }
}
