import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Libsql from 'libsql';
import { Pool, type PoolConfig } from 'pg';
import type { Store } from 'tsyringe-event-aggregator/durable';
import { missing, PostgresServer } from '../../scripts/postgres-server.cjs';

if (missing && process.env.CI) throw new Error(missing);
if (missing) process.stderr.write(`\nSKIPPING THE POSTGRESQL TESTS. ${missing}\n`);

// OUTBOX_SQLITE is the folder of another driver, such as better-sqlite3.
const Sqlite: typeof Libsql = process.env.OUTBOX_SQLITE
  ? jest.requireActual(process.env.OUTBOX_SQLITE)
  : ((process as any).getBuiltinModule?.('node:sqlite')?.DatabaseSync ?? Libsql);

const cleanUps: (() => unknown)[] = [];
/** Runs after the test, the last one first. */
export const afterTest = (cleanUp: () => unknown) => void cleanUps.push(cleanUp);
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

/** Runs a statement on a connection of either kind, and gives its rows. */
export async function sql(connection: any, text: string): Promise<any[]> {
  if (connection.query) return (await connection.query(text)).rows;
  return /^select/.test(text)
    ? connection
        .prepare(text)
        .all()
        .map((row: object) => ({ ...row }))
    : (connection.exec(text), []);
}

/** An empty database, which lasts as long as the test. */
export interface TestDatabase {
  kind: 'postgres' | 'sqlite';
  /** The schema, or the file. */
  name: string;
  /** What a child process connects with. */
  url: string;
  /** Set if the outbox is in memory, and only the application's tables are in the file. */
  store?: Store<any>;
  /** A new pool or connection, as another replica would have. */
  connect(config?: PoolConfig): any;
  /** Runs a statement from outside the application. */
  sql(text: string): Promise<any[]>;
  /** Makes every stored time earlier, as if this much had passed. */
  travel(ms: number): Promise<void>;
}

function withTools(database: Omit<TestDatabase, 'sql' | 'travel'>): TestDatabase {
  const outside = database.connect();
  outside.on?.('error', () => {});
  async function run(text: string): Promise<any[]> {
    try {
      return await sql(outside, text);
    } catch (error: any) {
      if (!/database is locked/.test(error.message)) throw error;
      return sleep(2).then(() => run(text));
    }
  }
  return {
    ...database,
    sql: run,
    async travel(ms) {
      const time = database.kind === 'sqlite' ? ms : `${ms} * interval '1 ms'`;
      await run(`update outbox_events set due_at = due_at - ${time}, stored_at = stored_at - ${time}`);
      await run(`update outbox_seen set expires_at = expires_at - ${time}`);
    },
  };
}

export function newSqlite(copyOf?: string) {
  const folder = mkdtempSync(join(tmpdir(), 'outbox-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  const name = join(folder, 'app.db');
  if (copyOf) copyFileSync(copyOf, name);
  return withTools({
    kind: 'sqlite',
    name,
    url: name,
    connect() {
      const connection = new Sqlite(name);
      afterTest(() => connection.close());
      return connection;
    },
  });
}

let schemas = 0;

async function newPostgres(server: PostgresServer) {
  const name = `test${++schemas}`;
  const url = `${server.url}?options=-csearch_path%3D${name}`;
  const database = withTools({
    kind: 'postgres',
    name,
    url,
    connect(config) {
      const pool = new Pool({ connectionString: url, ...config });
      afterTest(() => pool.ending || pool.on('error', () => {}).end());
      return pool;
    },
  });
  await database.sql(`create schema ${name}`);
  return database;
}

type Suite = (newDatabase: () => Promise<TestDatabase>, server: PostgresServer) => void;

/** A `describe` with a server of its own. It is skipped where there is none; in CI that is an error instead. */
export function describeWithPostgres(title: string, suite: Suite) {
  (missing ? describe.skip : describe)(title, () => {
    // The tests kill processes, never the machine, so nothing depends on the disk.
    const server = new PostgresServer({ fsync: 'off', max_connections: 200, timezone: 'Asia/Kathmandu' });
    beforeAll(() => server.start());
    afterAll(() => server.stop());
    suite(() => newPostgres(server), server);
  });
}

export function describeEachStore(suite: (newDatabase: () => Promise<TestDatabase>, server?: PostgresServer) => void) {
  describe('on SQLite', () => suite(async () => newSqlite()));
  describeWithPostgres('on PostgreSQL', suite);
}

/** Resolves once the condition holds. The limit is generous, because it only ends a test that has already failed. */
export async function eventually(condition: () => unknown, limitMs = 30_000) {
  const deadline = performance.now() + limitMs;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`This never became true: ${condition.toString()}`);
    await sleep(5);
  }
}
