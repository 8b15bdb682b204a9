import type { Adapter, AdapterHost } from '../adapters/adapter.js';
import { checkClient, hasMethods, notPostgres, wrap } from '../adapters/wrap.js';

/** A `DataSource` of TypeORM. `Tx` is its `EntityManager`. */
export interface TypeormDataSource<Tx> {
  /** Gives `Tx` its type. */
  readonly manager: Tx;
  /** Tells a `DataSource` from a repository. */
  createQueryRunner(): unknown;
}

interface Manager {
  readonly queryRunner?: {
    readonly isTransactionActive: boolean;
    query(sql: string, parameters?: unknown[], isStructured?: boolean): PromiseLike<unknown>;
  };
  transaction(levelOrWork: string | Work | undefined, work?: Work): Promise<unknown>;
}

interface Source {
  readonly manager: Manager;
  readonly options: { readonly type: string };
  createEntityManager(queryRunner?: unknown): Manager;
}

type Work = (manager: Manager) => Promise<unknown>;

/** Makes the transactions of a TypeORM `DataSource`, and of all its entity managers, the outbox's. */
export function typeormAdapter<Tx>(dataSource: TypeormDataSource<Tx>): Adapter<Tx> {
  const source = dataSource as unknown as Source;
  checkClient('typeormAdapter()', source, {
    wanted: 'a DataSource of TypeORM',
    isKind: hasMethods(source, 'createQueryRunner') && !!source.options,
    isKnown: () => hasMethods(source, 'createEntityManager') && hasMethods(source.manager, 'transaction'),
  });
  if (source.options.type !== 'postgres') throw notPostgres('typeormAdapter()', source.options.type);

  const adapter: Adapter<Manager> = {
    client: source,
    isTransaction: (value) => hasMethods(value, 'transaction') && !!(value as Manager).queryRunner,
    transaction: <T>(work: (tx: Manager) => Promise<T>) => source.manager.transaction(work) as Promise<T>,
    query: async (tx, sql, parameters) =>
      ((await tx.queryRunner!.query(sql, parameters, true)) as { records: unknown[] }).records,
    attach(host) {
      const undo = [
        intercept(source.manager, host),
        wrap(source, 'createEntityManager', (original) => (queryRunner) => {
          const manager = original.call(source, queryRunner);
          intercept(manager, host);
          return manager;
        }),
      ];
      return () => undo.forEach((each) => each());
    },
    watch(tx, host) {
      const runner = tx.queryRunner!;
      wrap(
        runner,
        'query',
        (original) =>
          (...args) =>
            host.statement(tx, args[0], () => original.apply(runner, args)),
      );
    },
  };
  return adapter as Adapter<unknown> as Adapter<Tx>;
}

function intercept(manager: Manager, host: AdapterHost<Manager>): () => void {
  return wrap(manager, 'transaction', (original) => (first, second) => {
    const work = typeof first === 'function' ? first : second;
    if (!work) return original.call(manager, first, second);
    const isolationLevel = typeof first === 'string' ? first : undefined;
    const parent = manager.queryRunner?.isTransactionActive ? manager : undefined;
    const begin = (inner: Work): Promise<unknown> => original.call(manager, isolationLevel, inner);
    return host.transaction({ work, begin, parent, isolationLevel });
  });
}
