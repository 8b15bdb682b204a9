// From DATABASE_URL to a store, by the application's own driver. No error here repeats what may hold a password.
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { type PostgresPool, postgresStore } from '../postgres/store.js';
import type { SqliteDatabase } from '../sqlite/queries.js';
import { sqliteStore } from '../sqlite/store.js';
import type { Store } from '../stores/store.js';

export type Kind = 'postgres' | 'sqlite';

export interface Connection {
  readonly store: Store<unknown>;
  end(): unknown;
}

const WANTED = 'a PostgreSQL URL, such as postgres://user:password@host/database, or the path of a SQLite file';

/** The packages that can open a SQLite file. */
const SQLITE_DRIVERS = ['better-sqlite3', 'libsql', 'node:sqlite'];

export function kindOf(url: string | undefined): Kind {
  if (!url) throw new Error(`DATABASE_URL is not set. Set it to ${WANTED}.`);
  if (/^postgres(ql)?:\/\//.test(url)) return 'postgres';
  if (!/^(?!file:|sqlite:)[\w+]{2,}:|:\/\/.*@|password\s*=/i.test(url)) return 'sqlite';
  throw new Error(`DATABASE_URL is of no kind that an outbox can be in. Set it to ${WANTED}.`);
}

export function openConnection(url: string | undefined, schema: string | undefined, cwd: string): Connection {
  if (kindOf(url) === 'postgres') return openPostgres(url!, schema, cwd);
  if (schema !== undefined)
    throw new Error('DATABASE_URL names a SQLite file, which has no schemas. Leave --schema out.');
  return openSqlite(url!, cwd);
}

function openPostgres(url: string, schema: string | undefined, cwd: string): Connection {
  // The driver would take the start of such a password for the host's port, and the rest for the database's name.
  if (/^\w+:\/\/[^/?#@]*[/?#][^=]*@/.test(url))
    throw new Error('The password in DATABASE_URL has a "/", "?" or "#". Write these as %2F, %3F and %23.');
  const pg = load<{ Pool: new (options: object) => PostgresPool<unknown> & Pick<Connection, 'end'> }>('pg', cwd);
  if (!pg) throw new Error('PostgreSQL needs the package pg. Run the command in your project, or npm install pg.');
  const pool = new pg.Pool({ connectionString: url, application_name: 'event-outbox' });
  return { store: postgresStore(pool, { schema }), end: () => pool.end() };
}

function openSqlite(url: string, cwd: string): Connection {
  const path = resolve(cwd, url.replace(/^(file|sqlite):(\/\/)?/, ''));
  // Every driver would create it.
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) {
    const shown = /[@=]/.test(url) ? '' : ` (${path})`;
    throw new Error(`DATABASE_URL names no file${shown}. Set it to ${WANTED} that exists.`);
  }
  type Driver = new (path: string) => SqliteDatabase & { close(): unknown };
  for (const name of SQLITE_DRIVERS) {
    const driver = load<Driver & { DatabaseSync?: Driver }>(name, cwd);
    if (!driver) continue;
    const database = new (driver.DatabaseSync ?? driver)(path);
    return { store: sqliteStore(database), end: () => database.close() };
  }
  throw new Error('SQLite needs Node 22.13 or later, or the package better-sqlite3 or libsql. Install one of them.');
}

/** A package of the project, or else one that is installed beside this one. */
function load<T>(name: string, cwd: string): T | undefined {
  for (const from of [join(cwd, 'package.json'), __filename]) {
    const require = createRequire(from);
    try {
      require.resolve(name);
    } catch {
      continue;
    }
    return require(name) as T;
  }
  return undefined;
}
