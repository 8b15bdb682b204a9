import { settlesWithin, sleep } from '../../async/deadline.js';
import { checkOptions, MAX_DELAY_MS, refuse } from '../../internal/checks.js';
import { ignore, textOf } from '../../internal/values.js';
import type { Adapter } from '../adapters/adapter.js';
import { isAdapter } from '../adapters/wrap.js';
import {
  atomically,
  type Awaitable,
  type Database,
  type Lease,
  type OpenTransaction,
  type Purpose,
  type Queries,
  VERSION,
  type Watcher,
} from '../stores/contract.js';
import { createStore, type Store } from '../stores/store.js';
import { digestOf } from '../stores/text.js';
import { postgresDriver } from '../transactions/postgres-driver.js';
import { beginOn } from '../transactions/postgres.js';
import { checkOut, connectErrors, type Connection, lookAfter } from './connection.js';
import { type Client, codeOf, isPool, type Pool, type Result } from './driver.js';
import { Listener } from './listener.js';
import { PostgresQueries, type Run } from './queries.js';
import { postgresMigration, quote } from './tables.js';

/** A `pg.Pool`, whose clients are of type `C`. */
export interface PostgresPool<C> {
  readonly idleCount: number;
  connect(): Promise<C>;
  connect(callback: never): void;
}

/** Options of {@link postgresStore}. */
export interface PostgresOptions {
  /** The schema of the tables. The default is `outbox`. */
  schema?: string;
}

/** The least time between two notifications of one process. */
const ANNOUNCE_MS = 10;
/** Connection, rollback, resources, time-outs and shutdown; a lock; and a primary that has become a standby. */
const TRANSIENT = /^(08|40|53|57|55P03|25006)/;

/** A cancelled statement, as by `statement_timeout`; and `lock_timeout`. */
const TOO_SLOW = /^(57014|55P03)$/;
/** How many times the limit a statement gets that takes as long as its tables are large. */
const LONG = 20;
/** How long `close` waits for its last notification. */
const FAREWELL_MS = 1000;

const isSchema = (name: unknown): boolean =>
  typeof name === 'string' && /^[^\0\p{Cs}]+$/u.test(name) && Buffer.byteLength(name) <= 63;

/** Keeps an outbox in PostgreSQL 13 or later. The pool stays the caller's: end it after the outbox is closed. */
export function postgresStore<C>(pool: PostgresPool<C>, options?: PostgresOptions & { adapter?: undefined }): Store<C>;
/** With an adapter, the transactions are those of its ORM. The outbox's own statements still use the pool. */
export function postgresStore<Tx>(
  pool: PostgresPool<unknown>,
  options: PostgresOptions & { adapter: Adapter<Tx> },
): Store<Tx>;
export function postgresStore(
  pool: unknown,
  options?: PostgresOptions & { adapter?: Adapter<unknown> },
): Store<unknown> {
  if (!isPool(pool)) refuse('postgresStore()', pool, 'a pg.Pool');
  checkOptions('postgresStore()', options, {
    schema: [isSchema, 'a name of 1 to 63 bytes'],
    adapter: [isAdapter, 'an Adapter, such as prismaAdapter(prisma) gives'],
  });
  const { schema = 'outbox', adapter } = options ?? {};
  return createStore<unknown>(
    'postgres',
    (timeoutMs) => new Postgres(pool, schema, timeoutMs),
    () => postgresDriver(pool, quote(schema), adapter),
  );
}

class Postgres implements Database<unknown> {
  readonly transactionLimit: number;
  readonly hasOneConnection: boolean;
  private readonly schema: string;
  private readonly channel: string;
  private readonly queries: Queries;
  private readonly unannounced = new Set<string>();
  /** Whether a statement by itself would run at a higher isolation level than the outbox's need. */
  private isStrict = false;
  private announcing: Promise<void> | undefined;
  private listener: Listener | undefined;
  private readonly letGo: () => void;

  constructor(
    private readonly pool: Pool,
    private readonly name: string,
    /** A connection that has gone silent, as after a failover, never fails by itself. */
    private readonly timeoutMs: number,
  ) {
    this.hasOneConnection = pool.options.max === 1;
    // One is left for the worker's own statements, and for a handler that uses the pool beside its transaction.
    this.transactionLimit = Math.max(1, (pool.options.max ?? 10) - 1);
    this.schema = quote(name);
    this.channel = `outbox_${digestOf(name).slice(0, 20)}`;
    this.queries = new PostgresQueries(this.runOn(this), this.schema);
    this.letGo = lookAfter(pool, timeoutMs);
  }

  async version(): Promise<number> {
    const sql =
      "select current_setting('transaction_isolation') as level, current_setting('server_encoding') as encoding";
    const [{ level, encoding }] = (await this.query(sql)).rows as Record<string, string>[];
    if (encoding !== 'UTF8' && encoding !== 'SQL_ASCII') {
      throw new Error(
        `The database's encoding is ${encoding}, which cannot hold every event or error: use one that was made with ENCODING 'UTF8'.`,
      );
    }
    this.isStrict = !level.startsWith('read ');
    return this.versionOn(this);
  }

  async migrate(): Promise<void> {
    const connection = await checkOut(this.pool, this.timeoutMs);
    const run = this.runOn(connection);
    try {
      await run('begin isolation level read committed', []);
      await new PostgresQueries((sql, values) => run(sql, values, 'long'), this.schema).lockHandlers();
      const version = await this.versionOn(connection);
      // IF NOT EXISTS needs the right to create schemas even if this one is there.
      const hasSchema = (await run('select from pg_namespace where nspname = $1', [this.name])).length > 0;
      if (!hasSchema) await run(`create schema ${this.schema}`, []);
      // Whoever waits for a table's lock holds up all that come after.
      await run(`set local lock_timeout = '10s'; ${postgresMigration(this.schema, version)}; commit`, [], 'long');
      connection.release();
    } catch (cause) {
      connection.destroy();
      throw new Error(
        `The outbox's tables could not be brought to version ${VERSION}, and are unchanged (${textOf(cause)}): ` +
          'run `event-outbox migrate` as their owner, while no transaction has them open.',
        { cause },
      );
    }
  }

  async run<T>(statement: (queries: Queries) => Awaitable<T>): Promise<T> {
    return this.isStrict ? atomically(this, statement) : statement(this.queries);
  }

  async renew(rows: readonly Lease[], leaseMs: number): Promise<string[]> {
    const { listener } = this;
    const timeoutMs = Math.max(leaseMs / 3, 1000);
    const renewed =
      listener &&
      new PostgresQueries((sql, values) => listener.query(sql, values, timeoutMs), this.schema).renew(rows, leaseMs);
    // It may lack a role that the pool sets for its own connections. If the pool fails too, that is reported.
    return (await renewed?.catch(() => undefined)) ?? this.run((queries) => queries.renew(rows, leaseMs));
  }

  async begin(purpose?: Purpose): Promise<OpenTransaction<Client>> {
    const connection = await checkOut(this.pool, this.timeoutMs);
    return beginOn(connection, new PostgresQueries(this.runOn(connection), this.schema), purpose);
  }

  isTransient(error: unknown): boolean {
    // An error without a severity is not the server's, but the network's.
    const isRefusal = !!(error as { severity?: string } | undefined)?.severity && !connectErrors.has(error as object);
    return isRefusal ? TRANSIENT.test(codeOf(error)) : !this.pool.ending;
  }

  isTooSlow(error: unknown): boolean {
    return TOO_SLOW.test(codeOf(error));
  }

  isConflict(error: unknown): boolean {
    return codeOf(error) === '40001';
  }

  watch(watcher: Watcher): Promise<void> {
    return (this.listener = new Listener(this.pool, this.channel, watcher)).start();
  }

  // Never inside the writer's transaction: NOTIFY holds a lock of the whole server until the commit is on disk.
  announce(queues: Iterable<string>): void {
    for (const queue of queues) this.unannounced.add(queue);
    if (this.unannounced.size) this.announcing ??= this.keepAnnouncing();
  }

  async close(): Promise<void> {
    this.listener?.close();
    if (this.announcing) await settlesWithin(this.announcing, FAREWELL_MS);
    this.letGo();
  }

  /** Runs a statement on any connection of the pool. */
  async query(text: string, values?: unknown[], limitMs?: number): Promise<Result> {
    const connection = await checkOut(this.pool, this.timeoutMs);
    try {
      return await connection.query(text, values, limitMs);
    } finally {
      connection.release();
    }
  }

  private async keepAnnouncing(): Promise<void> {
    while (this.unannounced.size) {
      const values = [this.channel, [...this.unannounced]];
      this.unannounced.clear();
      // It is only a hint: polling finds the rows without it.
      await this.query('select pg_notify($1, queue) from unnest($2::text[]) as queue', values).catch(ignore);
      await sleep(ANNOUNCE_MS);
    }
    this.announcing = undefined;
  }

  private runOn(connection: Pick<Connection, 'query'>): Run {
    return async (sql, values, length) => {
      const results = await connection.query(sql, values, length && Math.min(LONG * this.timeoutMs, MAX_DELAY_MS));
      return [results].flat().at(-1)!.rows;
    };
  }

  private async versionOn(connection: Pick<Connection, 'query'>): Promise<number> {
    const { rows } = await connection.query('select tablename::text from pg_tables where schemaname = $1', [this.name]);
    const has = (table: string): boolean => rows.some((row) => (row as { tablename: string }).tablename === table);
    if (!has('outbox_version')) return 0;
    const sql = `select max(version)::text as version from ${this.schema}.outbox_version`;
    const [{ version }] = (await connection.query(sql)).rows as { version: string | null }[];
    // A test suite may have emptied every table.
    return Number(version ?? (has('outbox_processes') ? 2 : 1));
  }
}
