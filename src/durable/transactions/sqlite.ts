// A connection of SQLite, as a transaction's work gets it.
import type { SqliteDatabase } from '../sqlite/queries.js';
import { type Driver, plainDriver } from './driver.js';
import { guard, type Method } from './guard.js';
import { controlOf } from './statements.js';
import type { Watch } from './watch.js';

type Overrides = Map<PropertyKey, (method: Method) => Method>;

interface Reader {
  readonly reader?: boolean;
  all(...values: unknown[]): unknown[];
}

const NO_CHANGES = { changes: 0, lastInsertRowid: 0 };

export const sqliteDriver: Driver = {
  ...plainDriver,
  lend: (database, watch) => lend(database as SqliteDatabase, watch),
};

function lend(database: SqliteDatabase, watch: Watch): SqliteDatabase {
  const watched = (sql: string, run: () => unknown): unknown => {
    const plan = watch.plan(sql);
    const result = plan?.instead ? (database.exec(plan.instead), NO_CHANGES) : run();
    plan?.done();
    return result;
  };

  // A statement runs without going through its database.
  const prepared = (statement: unknown, sql: string): unknown => {
    if (!controlOf(sql)) return guard(statement, watch, readingToEnd(statement as Reader));
    const override =
      (method: Method): Method =>
      (...args) =>
        watched(sql, () => method(...args));
    return guard(statement, watch, new Map(['run', 'get', 'all'].map((name) => [name, override])));
  };

  // The `run` of libsql leaves a statement that gives rows running, and no transaction can commit after that.
  const readingToEnd = (statement: Reader): Overrides | undefined => {
    if (!statement.reader || !('interrupt' in statement)) return undefined;
    const run: Method = (...args) => {
      statement.all(...args);
      return (
        database.prepare('select changes() as changes, last_insert_rowid() as lastInsertRowid') as Reader
      ).all()[0];
    };
    return new Map([['run', () => run]]);
  };

  // That of libsql and better-sqlite3, whose own statements the outbox would not see.
  const transaction = (work: unknown): Method => {
    function run(this: unknown, ...args: unknown[]): unknown {
      lent.exec('savepoint outbox_nested');
      try {
        return (work as Method).apply(this, args);
      } catch (error) {
        lent.exec('rollback to outbox_nested');
        throw error;
      } finally {
        lent.exec('release outbox_nested');
      }
    }
    return Object.assign(run, { default: run, deferred: run, immediate: run, exclusive: run });
  };

  const overrides: Overrides = new Map();
  overrides.set(
    'exec',
    (exec) =>
      (sql, ...rest) =>
        watched(String(sql), () => exec(sql, ...rest)),
  );
  overrides.set(
    'prepare',
    (prepare) =>
      (sql, ...rest) =>
        prepared(prepare(sql, ...rest), String(sql)),
  );
  overrides.set('transaction', () => transaction);
  const lent = guard(database, watch, overrides);
  return lent;
}
