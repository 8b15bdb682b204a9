// What the application's transactions get of PostgreSQL: a client of `pg`, their own executor, or their ORM's.
import { randomUUID } from 'node:crypto';
import { refuse } from '../../internal/checks.js';
import type { Adapter } from '../adapters/adapter.js';
import { watchedQuery } from '../adapters/pg-client.js';
import { wrap } from '../adapters/wrap.js';
import { checkOut } from '../postgres/connection.js';
import { type Client, isPool, type Pool } from '../postgres/driver.js';
import { PostgresQueries } from '../postgres/queries.js';
import type { Executor } from '../stores/contract.js';
import type { Driver } from './driver.js';
import { guard, type Method, unusable } from './guard.js';
import { Orm } from './orm.js';
import type { Session } from './session.js';
import { EndedEarlyError } from './statements.js';
import { Watch } from './watch.js';

type Run = (sql: string, parameters: unknown[]) => Promise<unknown[]>;

const LIMIT_MS = 10_000;
// A setting that lasts as long as the transaction that made it. A nested `within` finds it set.
const MARK = `select set_config('outbox.within',
  coalesce(nullif(current_setting('outbox.within', true), ''), $1::text), true) as mark`;
const IS_MARKED = "select 1 as marked where current_setting('outbox.within', true) = $1::text";

/** `schema` is quoted. */
export function postgresDriver(pool: Pool, schema: string, adapter: Adapter<unknown> | undefined): Driver {
  const orm =
    adapter &&
    new Orm(adapter, {
      queriesOn: (run) => new PostgresQueries(run, schema, true, false),
      async query(sql, parameters) {
        const connection = await checkOut(pool, LIMIT_MS);
        const result = await connection.query(sql, parameters).catch((error: unknown) => {
          connection.destroy();
          throw error;
        });
        connection.release();
        return result.rows;
      },
    });

  async function join(executor: Executor): Promise<Session> {
    if (isPool(executor)) {
      throw new TypeError(
        "within() got a pg.Pool, which runs each statement outside your transaction: pass the transaction's own client.",
      );
    }
    const adapted = orm?.joined(executor);
    if (adapted) return marked(adapted, async (sql, values) => adapter!.query(executor, sql, values));
    if (typeof executor?.query !== 'function')
      refuse('within()', executor, "a transaction's connection, with a query(sql, parameters) method");
    if (isClient(executor)) return joinClient(executor, schema, !orm);
    const run = runOn(executor);
    return marked({ queries: new PostgresQueries(run, schema, true), lend: lendNothing, checkOpen() {} }, run);
  }

  return { orm, join, lend: (client, watch) => lend(client as Client, watch) };
}

/** By its shape, since it may be of another copy of `pg`. */
const isClient = (value: object): value is Client => 'escapeIdentifier' in value && 'connectionParameters' in value;

const watched = (query: Method, watch: Watch): Method =>
  watchedQuery(query, (sql, run) => watch.run(sql, run, async (own) => rowsOf(await query(own))));

function lend(client: Client, watch: Watch): Client {
  const overrides = new Map<PropertyKey, (method: Method) => Method>();
  overrides.set('query', (query) => watched(query, watch));
  // The outbox releases it. A query builder that was given it in place of a pool does so too.
  overrides.set('release', () => () => {});
  return guard(client, watch, overrides);
}

function rowsOf(result: unknown): unknown[] {
  const rows: unknown = Array.isArray(result) ? result : (result as { rows?: unknown } | undefined)?.rows;
  if (Array.isArray(rows)) return rows as unknown[];
  throw new TypeError("The query() given to within() gave no rows: return the driver's result from it.");
}

const runOn =
  (executor: Executor): Run =>
  async (sql, values) =>
    rowsOf(await executor.query(sql, values as string[]));

const notInTransaction = (): Error =>
  new TypeError(
    'within() got a connection that is not in a transaction, so its events would survive a rollback: ' +
      'await BEGIN first, and pass the connection that it ran on.',
  );

const foreign = (): Error =>
  new TypeError(
    "The transaction of within() is not on the outbox's own kind of connection, so the outbox has none to give: " +
      "pass yours down, or give postgresStore() your ORM's adapter.",
  );

const lendNothing: Session['lend'] = (transaction) => {
  transaction.foreign = foreign;
  transaction.tx = unusable(foreign);
  return new Watch(transaction, { isOurs: false, rewrites: false, isOlder: true });
};

/** The work has the client itself, so that is wrapped for as long as the work runs. */
function joinClient(client: Client, schema: string, isOwnKind: boolean): Session | Promise<Session> {
  const query = client.query.bind(client) as Method;
  const run = runOn({ query } as Executor);
  let watch: Watch;
  let unwrap: (() => void) | undefined;
  const session: Session = {
    queries: new PostgresQueries(run, schema),
    lend(transaction) {
      watch = new Watch(transaction, { isOurs: false, rewrites: true, isOlder: true });
      if (isOwnKind) transaction.tx = guard(client, watch);
      else void lendNothing(transaction);
      const during = watched(query, watch);
      unwrap = wrap(
        client as { query: Method },
        'query',
        () =>
          (...args) =>
            (unwrap ? during : query)(...args),
      );
      return watch;
    },
    checkOpen() {
      if (watch.ending ?? client.getTransactionStatus?.() === 'I') throw watch.ending ?? new EndedEarlyError();
    },
    finish() {
      unwrap?.();
      // Somebody else's wrapper may keep this one in place.
      unwrap = undefined;
    },
  };
  // The status is that of the last answer, and BEGIN may still be on its way.
  return client.getTransactionStatus?.() === 'T' ? session : marked(session, run);
}

/** Has the database say that there is a transaction, and at the end that it is still the same. */
async function marked(session: Session, run: Run): Promise<Session> {
  const mark = ((await run(MARK, [randomUUID()])) as { mark: string }[]).map((row) => row.mark);
  if (!(await run(IS_MARKED, mark)).length) throw notInTransaction();
  return {
    ...session,
    async checkOpen() {
      await session.checkOpen();
      if (!(await run(IS_MARKED, mark)).length) throw new EndedEarlyError();
    },
  };
}
