import { chainOf } from '../../internal/values.js';
import type { Adapter, AdapterHost } from '../adapters/adapter.js';
import { checkClient, hasMethods, notPostgres, wrap } from '../adapters/wrap.js';

/** An instance of Kysely, whose transactions are of type `Tx`. */
export interface KyselyInstance<Tx> {
  /** Gives `Tx` its type. */
  transaction(): { execute(work: (trx: Tx) => Promise<unknown>): Promise<unknown> };
}

interface Connection {
  executeQuery(query: { sql: string; parameters: unknown[] }, ...rest: unknown[]): PromiseLike<{ rows: unknown[] }>;
}

interface Builder {
  execute(work: (db: Instance) => Promise<unknown>, ...rest: unknown[]): Promise<unknown>;
  setIsolationLevel(level: string): Builder;
  setAccessMode(mode: string): Builder;
}

/** Kysely itself, or one of its transactions. */
interface Instance {
  withPlugin(plugin: unknown): Instance;
  withoutPlugins(): Instance;
  readonly isTransaction: boolean;
  transaction(): Builder;
  connection(): Pick<Builder, 'execute'>;
  getExecutor(): {
    readonly adapter: object;
    readonly plugins: readonly unknown[];
    provideConnection<T>(use: (connection: Connection) => Promise<T>): Promise<T>;
  };
}

/**
 * Makes the transactions of a Kysely instance the outbox's, and those of the instances that are derived from it later.
 *
 * @param derived - Instances that were derived before, as by `withSchema`. Kysely gives no way to find them.
 */
export function kyselyAdapter<Tx>(db: KyselyInstance<Tx>, ...derived: KyselyInstance<unknown>[]): Adapter<Tx> {
  const all = [db, ...derived] as unknown as Instance[];
  for (const each of all) {
    checkClient('kyselyAdapter()', each, {
      wanted: 'an instance of Kysely',
      isKind: hasMethods(each, 'selectFrom', 'transaction') && !each.isTransaction,
      isKnown: () => hasMethods(each, 'getExecutor', 'connection', 'withPlugin', 'withoutPlugins'),
    });
    // A bundler may have renamed the class. Any other dialect fails the outbox's first statement.
    const dialect = each.getExecutor().adapter.constructor.name;
    if (/sqlite|mysql|mssql/i.test(dialect)) throw notPostgres('kyselyAdapter()', dialect);
  }
  const [root] = all;
  const connections = new WeakMap<Instance, Connection>();

  const adapter: Adapter<Instance> = {
    client: root,
    isTransaction: (value) => hasMethods(value, 'getExecutor') && (value as Instance).isTransaction,
    transaction: <T>(work: (trx: Instance) => Promise<T>) => root.transaction().execute(work) as Promise<T>,
    async query(trx, sql, parameters) {
      const query = { sql, parameters, query: { kind: 'RawNode', sqlFragments: [sql], parameters: [] }, queryId: {} };
      const run = async (connection: Connection): Promise<unknown[]> => (await connection.executeQuery(query)).rows;
      // Inside a statement that is being watched, Kysely's lock on the connection is taken.
      const held = connections.get(trx);
      return held ? run(held) : trx.getExecutor().provideConnection(run);
    },
    attach(host) {
      const undo = all.flatMap((each) => attach(each, host));
      return () => undo.forEach((each) => each());
    },
    async watch(trx, host) {
      const connection = await trx.getExecutor().provideConnection((given) => Promise.resolve(given));
      return wrap(connection, 'executeQuery', (original) => (...args) => {
        const run = (): ReturnType<typeof original> => original.apply(connection, args);
        if (connections.has(trx)) return run();
        connections.set(trx, connection);
        return Promise.resolve(host.statement(trx, args[0].sql, run)).finally(() => connections.delete(trx));
      });
    },
  };
  return adapter as Adapter<unknown> as Adapter<Tx>;
}

function attach(db: Instance, host: AdapterHost<Instance>): (() => void)[] {
  const follow = <T>(derived: T): T => {
    if (hasMethods(derived, 'transaction', 'getExecutor')) attach(derived as Instance, host);
    return derived;
  };
  // By their names, so that those of a later version are among them.
  const derivations = chainOf(Object.getPrototypeOf(db) as object)
    .flatMap((prototype) => Object.getOwnPropertyNames(prototype))
    .filter((name) => /^(with\w|\$)/.test(name) && hasMethods(db, name));
  const methods = db as unknown as Record<string, (...args: unknown[]) => unknown>;

  function intercept(builder: Builder, isolationLevel?: string): Builder {
    wrap(builder, 'setIsolationLevel', (original) => (level) => intercept(original.call(builder, level), level));
    if (hasMethods(builder, 'setAccessMode'))
      wrap(builder, 'setAccessMode', (original) => (mode) => intercept(original.call(builder, mode), isolationLevel));
    wrap(builder, 'execute', (original) => (work, ...rest) => {
      const begin: Builder['execute'] = (inner) => original.call(builder, inner, ...rest);
      const derive = (outer: Instance): Instance =>
        db.getExecutor().plugins.reduce<Instance>((trx, plugin) => trx.withPlugin(plugin), outer.withoutPlugins());
      return host.transaction({ work, begin, derive, isolationLevel });
    });
    return builder;
  }

  return [
    wrap(db, 'transaction', (original) => () => intercept(original.call(db))),
    wrap(db, 'connection', (original) => () => {
      const builder = original.call(db);
      wrap(
        builder,
        'execute',
        (execute) =>
          (work, ...rest) =>
            execute.call(builder, (on) => work(follow(on)), ...rest),
      );
      return builder;
    }),
    ...derivations.map((name) =>
      wrap(
        methods,
        name,
        (original) =>
          (...args) =>
            follow(original.apply(db, args)),
      ),
    ),
  ];
}
