import { settlesWithin, sleep } from '../../async/deadline.js';
import { refuse } from '../../internal/checks.js';
import { textOf } from '../../internal/values.js';
import type { Awaitable, Database, Lease, OpenTransaction, Queries } from '../stores/contract.js';
import { createStore, type Store } from '../stores/store.js';
import { sqliteDriver } from '../transactions/sqlite.js';
import { EndedEarlyError } from '../transactions/statements.js';
import { type SqliteDatabase, SqliteQueries } from './queries.js';
import { sqliteMigration } from './tables.js';

/** For each connection, the end of its line of transactions: it can have only one open. */
const turns = new WeakMap<object, Promise<unknown>>();

const isBusy = (error: unknown): boolean => /database is (locked|busy)/.test(textOf(error));

/**
 * Keeps an outbox in a SQLite file, through a connection of node:sqlite, libsql or better-sqlite3. From now on use that
 * connection only through `outbox.transaction`. It stays the caller's: close it after the outbox.
 */
export function sqliteStore<D extends SqliteDatabase>(database: D): Store<D> {
  if (typeof database?.prepare !== 'function' || typeof database.exec !== 'function') {
    refuse('sqliteStore()', database, 'an open database of node:sqlite, libsql or better-sqlite3');
  }
  return createStore(
    'sqlite',
    (timeoutMs) => new Sqlite(database, timeoutMs),
    () => sqliteDriver,
  );
}

class Sqlite<D extends SqliteDatabase> implements Database<D> {
  readonly transactionLimit = 1;
  readonly hasOneConnection = true;
  private readonly queries: SqliteQueries;
  /** Whether a rollback was refused, as better-sqlite3 does while an iterator is open. */
  private owesRollback = false;

  constructor(
    private readonly database: D,
    /** How long to wait for the connection, and for another process's write lock. */
    private readonly timeoutMs: number,
  ) {
    this.queries = new SqliteQueries(database);
  }

  async version(): Promise<number> {
    (await this.enter('pragma busy_timeout = 0; pragma synchronous = full'))();
    const version = await this.run(() => this.queries.version(), 'read');
    // This one is kept in the file, which is not ours to change until it has the tables.
    if (version) (await this.enter('pragma journal_mode = wal'))();
    return version;
  }

  async migrate(): Promise<void> {
    (await this.enter('pragma journal_mode = wal'))();
    await this.run(() => void this.database.exec(sqliteMigration(this.queries.version()) || 'select 1'));
  }

  async run<T>(statement: (queries: Queries) => Awaitable<T>, access?: 'read', turnMs = this.timeoutMs): Promise<T> {
    // A reader takes its snapshot at its first SELECT, which is where it may find the file busy.
    const leave = await this.enter(access ? 'begin; select 1 from sqlite_master limit 1' : 'begin immediate', turnMs);
    try {
      const result = await statement(this.queries);
      this.database.exec('commit');
      return result;
    } catch (error) {
      this.rollBack();
      throw error;
    } finally {
      leave();
    }
  }

  renew(rows: readonly Lease[], leaseMs: number): Promise<string[]> {
    // While a transaction has the connection it has the whole file, so no lease can be lost to another process.
    return this.run((queries) => queries.renew(rows, leaseMs), undefined, Infinity);
  }

  async begin(): Promise<OpenTransaction<D>> {
    const { database, queries } = this;
    const leave = await this.enter('begin immediate; savepoint outbox_work');
    const abandon = (): void => {
      this.rollBack();
      leave();
    };
    return {
      connection: database,
      queries,
      checkOpen() {
        try {
          database.exec('release outbox_work');
        } catch (cause) {
          if (!textOf(cause).includes('no such savepoint')) throw cause;
          throw new EndedEarlyError({ cause });
        }
      },
      commit: () =>
        new Promise((resolve) => {
          try {
            database.exec('commit');
          } catch (error) {
            abandon();
            throw error;
          }
          resolve(leave());
        }),
      rollback: () => Promise.resolve(abandon()),
      abandon,
    };
  }

  isTransient = isBusy;
  isConflict = (): boolean => false;

  // Other processes' rows are found by polling.
  async watch(): Promise<void> {}
  announce(): void {}
  async close(): Promise<void> {}

  /** Waits for the connection, runs `sql` as soon as the file is free, and gives what lets the next caller in. */
  private async enter(sql: string, turnMs = this.timeoutMs): Promise<() => void> {
    const { database } = this;
    const before = turns.get(database);
    let leave!: () => void;
    const turn = new Promise<void>((resolve) => (leave = resolve));
    const line = before ? before.then(() => turn) : turn;
    turns.set(database, line);
    void line.then(() => turns.get(database) === line && turns.delete(database));
    if (before && !(await settlesWithin(before, turnMs))) {
      leave();
      throw new Error(
        `The database is busy: other transactions have held its one connection for ${turnMs} ms. ` +
          'Keep them short, and give a transactional handler that may hang a `timeoutMs`.',
      );
    }
    await this.breathe();
    if (this.owesRollback) this.rollBack();
    const deadline = performance.now() + this.timeoutMs;
    for (;;) {
      try {
        const result = database.exec(sql) as { then?: unknown } | undefined;
        if (!result?.then) return leave;
        throw new TypeError('sqliteStore() got a driver that gives promises: pass its synchronous database.');
      } catch (error) {
        if (isBusy(error)) this.rollBack();
        if (!isBusy(error) || performance.now() > deadline) {
          leave();
          throw error;
        }
      }
      // Not SQLite's own busy_timeout, which would stop the whole process while it waits.
      await sleep(1 + Math.random() * 4);
    }
  }

  private lastBreath = 0;

  /** The driver never waits for I/O, so a loop of transactions would keep timers, and so leases, from their turn. */
  private async breathe(): Promise<void> {
    if (performance.now() - this.lastBreath < 20) return;
    // Long enough for another process that waits for the file to get it now and then.
    await sleep(1);
    this.lastBreath = performance.now();
  }

  private rollBack(): void {
    try {
      this.owesRollback = false;
      this.database.exec('rollback');
    } catch (error) {
      // Some errors have rolled it back already.
      this.owesRollback = !textOf(error).includes('no transaction is active');
    }
  }
}
