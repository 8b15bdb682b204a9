// The store of testOutbox, behind the same tools as the others, so that it runs the same tests.
import Libsql from 'libsql';
import type { PostgresServer } from '../../scripts/postgres-server.cjs';
import { sqliteMigration } from '../../src/durable/sqlite/tables.js';
import { MemoryDatabase } from '../../src/durable/testing/memory-store.js';
import { afterTest, describeEachStore, newSqlite, sql, type TestDatabase } from './databases.js';

const TABLES = ['events', 'dead', 'seen', 'handlers', 'processes'] as const;

const snakeCase = (name: string) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const camelCase = (name: string) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());

function toColumn(value: unknown) {
  return Array.isArray(value) ? JSON.stringify(value) : typeof value === 'boolean' ? Number(value) : value;
}

function toField(name: string, value: any) {
  if (name === 'routed' || name === 'former') return !!value;
  return name === 'seq' ? String(value) : name === 'types' ? JSON.parse(value) : value;
}

/** Runs a test's SQL on a copy of the tables, and takes back what it wrote. */
async function onCopy(copy: Libsql.Database, tables: any, text: string) {
  for (const table of TABLES) {
    copy.exec(`delete from outbox_${table}`);
    for (const row of tables[table]) {
      const fields = Object.entries(table === 'handlers' ? { ...row, late: 0 } : row);
      const [names, marks] = [fields.map(([name]) => snakeCase(name)), fields.map(() => '?')];
      copy
        .prepare(`insert into outbox_${table} (${names.join()}) values (${marks.join()})`)
        .run(fields.map(([, value]) => toColumn(value)));
    }
  }
  const result = sql(copy, text);
  for (const table of text.startsWith('select') ? [] : TABLES) {
    tables[table] = (copy.prepare(`select * from outbox_${table}`).all() as object[]).map((row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [camelCase(name), toField(name, value)])),
    );
  }
  return result;
}

/** The application's own tables are in a SQLite file, whose transactions go with the store's. */
function newMemory(): TestDatabase {
  const own = newSqlite();
  const connection = own.connect();
  connection.exec('pragma journal_mode = wal; pragma synchronous = off');
  const copy = new Libsql(':memory:');
  afterTest(() => copy.close());
  copy.exec(sqliteMigration(0));

  const memory = new MemoryDatabase(connection, Date.now);
  const begin = memory.begin.bind(memory);
  let committed: object | undefined;
  memory.begin = async () => {
    const open = await begin();
    committed = { ...memory.tables };
    connection.exec('begin');
    const ending = (statement: string, end: () => any) => () => {
      connection.exec(statement);
      committed = undefined;
      return end();
    };
    const [commit, rollback] = [ending('commit', () => open.commit()), ending('rollback', () => open.rollback())];
    return { ...open, commit, rollback, abandon: rollback };
  };
  return {
    ...own,
    store: memory.store,
    sql(text) {
      if (!text.includes('outbox_')) return own.sql(text);
      if (text.startsWith('select')) return onCopy(copy, committed ?? memory.tables, text);
      return memory.run(() => onCopy(copy, memory.tables, text));
    },
    travel: (ms) => memory.run((queries) => queries.age(ms)),
  };
}

/** `testOnSql` declares a test of what only a driver or a real table does, for the SQL stores alone. */
type Suite = (
  newDatabase: () => Promise<TestDatabase>,
  server: PostgresServer | undefined,
  testOnSql: (name: string, run: () => Promise<void>) => void,
) => void;

/** For tests that need no other process. */
export function describeEachStoreAndMemory(suite: Suite) {
  describe('in memory', () =>
    suite(
      async () => newMemory(),
      undefined,
      () => {},
    ));
  describeEachStore((newDatabase, server) => suite(newDatabase, server, test));
}
