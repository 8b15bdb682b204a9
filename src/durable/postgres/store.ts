import { setTimeout as sleep } from 'node:timers/promises';
import { checkOptions, refuse } from '../../internal/checks.js';
import { ignore } from '../../internal/values.js';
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
  type Watcher,
} from '../stores/contract.js';
import { createStore, type Store } from '../stores/store.js';
import { digestOf } from '../stores/text.js';
import { postgresDriver } from '../transactions/postgres-driver.js';
import { beginOn } from '../transactions/postgres.js';
import { checkOut } from './connection.js';
import { type Client, isPool, type Pool, type Result } from './driver.js';
import { Listener } from './listener.js';
import { PostgresQueries } from './queries.js';
import { createTables, quote } from './tables.js';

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
  /** A connection that has gone silent, as after a failover, never fails by itself. */
  private readonly timeoutMs: number | undefined;
  /** Whether a statement by itself would run at a higher isolation level than the outbox's need. */
  private isStrict = false;
  private announcing: Promise<void> | undefined;
  private listener: Listener | undefined;
  // Without a listener, an idle client that loses its server ends the process. The pool replaces it by itself.
  private readonly onIdleError = (): void => {};

  constructor(
    private readonly pool: Pool,
    private readonly name: string,
    timeoutMs: number,
  ) {
    this.timeoutMs = pool.options.query_timeout ? undefined : timeoutMs;
    this.hasOneConnection = pool.options.max === 1;
    // One is left for the worker's own statements, and for a handler that uses the pool beside its transaction.
    this.transactionLimit = Math.max(1, (pool.options.max ?? 10) - 1);
    this.schema = quote(name);
    this.channel = `outbox_${digestOf(name).slice(0, 20)}`;
    this.queries = this.on(pool);
    pool.on('error', this.onIdleError);
  }

  async version(): Promise<number> {
    const { rows } = await this.pool.query("select where current_setting('transaction_isolation') not like 'read %'");
    this.isStrict = rows.length > 0;
    return this.versionOn(this.pool);
  }

  async migrate(): Promise<void> {
    const transaction = await this.begin('own');
    const client = transaction.connection;
    try {
      await transaction.queries.lockHandlers();
      if (!(await this.versionOn(client))) {
        // IF NOT EXISTS needs the right to create schemas even if this one is there.
        const { rows } = await client.query('select from pg_namespace where nspname = $1', [this.name]);
        if (!rows.length) await client.query(`create schema ${this.schema}`);
        await client.query(createTables(this.schema));
      }
    } catch (error) {
      await transaction.rollback();
      throw error;
    }
    await transaction.commit();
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
    return beginOn(connection, this.on(connection.client), purpose);
  }

  isTransient(error: unknown): boolean {
    const { severity, code = '' } = error as { severity?: string; code?: string };
    // An error without a severity is not the server's, but the network's.
    return severity ? TRANSIENT.test(code) : !this.pool.ending;
  }

  isConflict(error: unknown): boolean {
    return (error as { code?: unknown } | undefined)?.code === '40001';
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
    await Promise.all([this.announcing, this.listener?.close()]);
    this.pool.off('error', this.onIdleError);
  }

  private async keepAnnouncing(): Promise<void> {
    while (this.unannounced.size) {
      const values = [this.channel, [...this.unannounced]];
      this.unannounced.clear();
      // It is only a hint: polling finds the rows without it.
      await this.query(this.pool, 'select pg_notify($1, queue) from unnest($2::text[]) as queue', values).catch(ignore);
      await sleep(ANNOUNCE_MS);
    }
    this.announcing = undefined;
  }

  private on(client: Pick<Client, 'query'>): Queries {
    return new PostgresQueries(
      async (sql, values, length) =>
        (await (length ? client.query(sql, values) : this.query(client, sql, values))).rows,
      this.schema,
    );
  }

  private query(client: Pick<Client, 'query'>, text: string, values: unknown[] = []): Promise<Result> {
    return client.query({ text, values, query_timeout: this.timeoutMs });
  }

  private async versionOn(client: Pick<Client, 'query'>): Promise<number> {
    const table = "select from pg_tables where schemaname = $1 and tablename = 'outbox_version'";
    if (!(await client.query(table, [this.name])).rows.length) return 0;
    const { rows } = await client.query(`select max(version) as version from ${this.schema}.outbox_version`);
    return Number((rows[0] as { version: unknown }).version);
  }
}
