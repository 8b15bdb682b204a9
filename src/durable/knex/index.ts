import type { Adapter, AdapterHost, TransactionCall } from '../adapters/adapter.js';
import { watchedQuery } from '../adapters/pg-client.js';
import { checkClient, hasMethods, notPostgres, wrap } from '../adapters/wrap.js';

/** An instance of Knex, whose transactions are of type `Tx`. */
export interface KnexInstance<Tx> {
  /** Gives `Tx` its type. */
  transactionProvider(): () => Promise<Tx>;
}

type Work = (trx: Instance) => unknown;
type Config = { isolationLevel?: string; doNotRejectOnRollback?: boolean };
type Endings = Record<'commit' | 'rollback', (value?: unknown) => unknown>;

/** Knex itself, or one of its transactions. */
interface Instance extends Endings {
  readonly isTransaction?: boolean;
  readonly client: {
    readonly driverName: string;
    acquireConnection(): Promise<{ query(...args: unknown[]): unknown }>;
  };
  /** Where the methods of the instance really are. */
  readonly context: {
    transaction(work?: Work | Config, config?: Config): PromiseLike<unknown>;
    withUserParams(params: unknown): Instance;
  };
  isCompleted(): boolean;
}

/** Stands for `trx.rollback()` without an error, which Knex does not take for a failure. */
class QuietRollback extends Error {}

const isTransaction = (value: unknown): boolean => !!(value as Instance | undefined)?.isTransaction;

/** Makes the transactions of a Knex instance on `pg` the outbox's. */
export function knexAdapter<Tx>(knex: KnexInstance<Tx>): Adapter<Tx> {
  const root = knex as unknown as Instance;
  checkClient('knexAdapter()', root, {
    wanted: 'an instance of Knex',
    isKind: typeof knex === 'function' && !!root.client && !root.isTransaction,
    isKnown: () => hasMethods(root.context, 'transaction', 'withUserParams'),
  });
  if (root.client.driverName !== 'pg') throw notPostgres('knexAdapter()', root.client.driverName);

  const adapter: Adapter<Instance> = {
    client: root,
    isTransaction,
    transaction: <T>(work: (trx: Instance) => Promise<T>) =>
      root.context.transaction((trx) =>
        work(Object.assign(trx, { commit: refuseEnding, rollback: refuseEnding })),
      ) as Promise<T>,
    // On the driver's connection, since Knex would rewrite the text and the result.
    async query(trx, sql, parameters) {
      if (trx.isCompleted()) throw new Error('The transaction of Knex has ended, so its events were not stored.');
      const connection = await trx.client.acquireConnection();
      return ((await connection.query(sql, parameters)) as { rows: unknown[] }).rows;
    },
    attach: (host) => attach(root, host),
    async watch(trx, host) {
      intercept(trx, host);
      const connection = await trx.client.acquireConnection();
      return wrap(connection, 'query', (query) =>
        watchedQuery(query.bind(connection), (sql, run) => host.statement(trx, sql, run)),
      );
    },
  };
  return adapter as Adapter<unknown> as Adapter<Tx>;
}

function refuseEnding(): never {
  throw new Error('The outbox ends its own transaction: return to commit it, or throw to roll it back.');
}

function attach(knex: Instance, host: AdapterHost<Instance>): () => void {
  const undo = [
    intercept(knex, host),
    wrap(knex.context, 'withUserParams', (original) => (params) => {
      const derived = original.call(knex.context, params);
      attach(derived, host);
      return derived;
    }),
  ];
  return () => undo.forEach((each) => each());
}

function intercept(knex: Instance, host: AdapterHost<Instance>): () => void {
  return wrap(knex.context, 'transaction', (original) => (work, config) => {
    // Without a callback it is begun by hand.
    if (typeof work !== 'function') return original.call(knex.context, work, config);
    let returned: (() => void) | undefined;
    const ended = new Promise<void>((resolve) => (returned = resolve));
    const call: TransactionCall<Instance, unknown> = {
      parent: knex.isTransaction ? knex : undefined,
      isolationLevel: config?.isolationLevel,
      work: (trx) => untilEnded(trx, work, ended),
      derive: viewOf,
      begin: (inner) =>
        original.call(
          knex.context,
          (trx) => {
            const { commit, rollback } = trx;
            inner(trx).then(commit, rollback);
          },
          config,
        ),
    };
    const mayBeQuiet = config?.doNotRejectOnRollback !== false;
    return host
      .transaction(call)
      .catch((error: unknown) => {
        if (!(error instanceof QuietRollback && mayBeQuiet)) throw error;
      })
      .finally(returned);
  });
}

/** A callback of Knex ends its transaction by its promise, or by `commit` or `rollback`. The events must come before that. */
function untilEnded(trx: Instance, work: Work, ended: Promise<void>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void =>
      reject(error === undefined ? new QuietRollback('Transaction rejected with non-error: undefined') : error);
    trx.commit = (value) => (resolve(value), ended);
    trx.rollback = (error) => (fail(error), ended);
    const result = work(trx) as PromiseLike<unknown> | undefined;
    if (typeof result?.then === 'function') result.then(resolve, fail);
  });
}

/** The same transaction, with a `commit` and a `rollback` of its own. */
function viewOf(outer: Instance): Instance {
  const own: Partial<Endings> = {};
  return new Proxy(outer, {
    get: (target, key) => (Object.hasOwn(own, key) ? own[key as keyof Endings] : (Reflect.get(target, key) as unknown)),
    set: (target, key, value) => Reflect.set(key === 'commit' || key === 'rollback' ? own : target, key, value),
  });
}
