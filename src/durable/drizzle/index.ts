import { ignore } from '../../internal/values.js';
import type { Adapter, AdapterHost } from '../adapters/adapter.js';
import { checkClient, hasMethods, notPostgres, wrap } from '../adapters/wrap.js';
import type { Client, Pool } from '../postgres/driver.js';

/** A database of Drizzle, whose transactions are of type `Tx`. */
export interface DrizzleDatabase<Tx> {
  /** Gives `Tx` its type. */
  transaction(work: (tx: Tx) => Promise<unknown>): Promise<unknown>;
}

interface Prepared {
  execute(...args: unknown[]): PromiseLike<unknown>;
}

/** What a database and its transactions have in common. A database's replicas share its session. */
interface Handle {
  readonly session: {
    readonly client: object;
    transaction(work: Work, config?: { isolationLevel?: string }): Promise<unknown>;
    prepareQuery(query: { sql: string; params: unknown[] }, ...rest: unknown[]): Prepared;
  };
  transaction(work: Work): Promise<unknown>;
}

type Work = (tx: Handle) => Promise<unknown>;

const kindOf = (value: unknown): unknown =>
  (value?.constructor as Record<symbol, unknown> | undefined)?.[Symbol.for('drizzle:entityKind')];

const isTransaction = (value: unknown): boolean => /Transaction$/.test(String(kindOf(value)));

/** Makes the transactions of a Drizzle database the outbox's, on `node-postgres` with a pool, or on `postgres-js`. */
export function drizzleAdapter<Tx>(db: DrizzleDatabase<Tx>): Adapter<Tx> {
  const { session } = (db ?? {}) as unknown as Handle;
  const kind = kindOf(session);
  checkClient('drizzleAdapter()', db, {
    wanted: 'the database that drizzle() gives',
    isKind: !!kind && !isTransaction(db),
    isKnown: () => hasMethods(session, 'transaction', 'prepareQuery'),
  });
  if (kind !== 'NodePgSession' && kind !== 'PostgresJsSession') throw notPostgres('drizzleAdapter()', kind);
  if (kind === 'NodePgSession' && !('idleCount' in session.client))
    throw new TypeError('drizzleAdapter() got a database on one client, whose transactions would mix: use a pg.Pool.');

  const adapter: Adapter<Handle> = {
    client: session,
    isTransaction,
    transaction: <T>(work: (tx: Handle) => Promise<T>) => session.transaction(work) as Promise<T>,
    async query(tx, sql, params) {
      const result = await tx.session.prepareQuery({ sql, params }, undefined, undefined, false).execute();
      return Array.isArray(result) ? (result as unknown[]) : (result as { rows: unknown[] }).rows;
    },
    attach: (host) =>
      wrap(session, 'transaction', (original) => (work, config) => {
        const begin = (inner: Work): Promise<unknown> =>
          kind === 'NodePgSession'
            ? onPool(session, (own) => original.call(own, inner, config))
            : original.call(session, inner, config);
        return host.transaction({ work, begin, isolationLevel: config?.isolationLevel });
      }),
    watch,
  };
  return adapter as Adapter<unknown> as Adapter<Tx>;
}

/** Runs one transaction on a view of the session, to see which client it takes: Drizzle keeps one whose BEGIN fails. */
async function onPool<T>(session: Handle['session'], transact: (view: Handle['session']) => Promise<T>): Promise<T> {
  const pool = session.client as Pool;
  let unreleased: Client | undefined;
  const connect = async (): Promise<Client> => {
    const client = (unreleased = await pool.connect());
    // Drizzle gives it no listener, so a restart of the server would end the process.
    client.off('error', ignore);
    client.on('error', ignore);
    // The pool gives a client a new `release` each time that it is taken.
    const release = client.release.bind(client);
    client.release = (isBroken) => {
      unreleased = undefined;
      release(isBroken);
    };
    return client;
  };
  try {
    return await transact(viewOf(session, { client: viewOf(pool, { connect }) }));
  } finally {
    unreleased?.release(true);
  }
}

const viewOf = <T extends object>(base: T, own: Partial<T>): T => Object.assign(Object.create(base) as T, own);

/** A transaction has a session of its own, so these wrappers end with it. */
function watch(tx: Handle, host: AdapterHost<Handle>): void {
  wrap(
    tx,
    'transaction',
    (original) => (work) => host.transaction({ work, parent: tx, begin: (inner) => original.call(tx, inner) }),
  );
  wrap(tx.session, 'prepareQuery', (original) => (query, ...rest) => {
    const prepared = original.call(tx.session, query, ...rest);
    const execute = prepared.execute.bind(prepared);
    prepared.execute = (...args) => host.statement(tx, query.sql, () => execute(...args));
    return prepared;
  });
}
