// Transactions on the `pg` driver: those that the outbox begins, and those of the user that it joins.
import { ignore } from '../../internal/values.js';
import type { Connection } from '../postgres/connection.js';
import { type Client, isPool, type Pool } from '../postgres/driver.js';
import { PostgresQueries } from '../postgres/queries.js';
import type { Executor, OpenTransaction, Purpose, Queries } from '../stores/contract.js';

/** Begins a transaction, which from now on owns the connection. `queries` run on that connection. */
export async function beginOn(
  connection: Connection,
  queries: Queries,
  purpose?: Purpose,
): Promise<OpenTransaction<Client>> {
  const { client } = connection;
  const end = async (sql: string): Promise<string> => {
    try {
      const { command } = await (purpose || sql === 'rollback' ? connection.query(sql) : client.query(sql));
      connection.release();
      return command;
    } catch (error) {
      connection.destroy();
      throw error;
    }
  };
  try {
    await connection.query(purpose === 'own' ? 'begin isolation level read committed' : 'begin');
  } catch (error) {
    connection.destroy();
    throw error;
  }
  return {
    connection: client,
    queries,
    checkOpen() {
      if (connection.loss) throw connection.loss;
      if (client.getTransactionStatus?.() !== 'I') return;
      throw new Error(
        'The work ran COMMIT or ROLLBACK itself, so its events were not stored: leave that to transaction().',
      );
    },
    async commit() {
      if ((await end('commit')) === 'COMMIT') return;
      throw new Error(
        'The transaction was rolled back, since one of its statements failed: let that error through, or use a savepoint.',
      );
    },
    // If it fails the connection is closed, which rolls back too.
    rollback: () => end('rollback').then(ignore, ignore),
    abandon: () => connection.destroy(),
  };
}

/** The statements, as they run in a transaction of the user's. `schema` is quoted. */
export function joinOn(executor: Executor, pool: Pool, schema: string): Queries {
  if (isPool(executor)) {
    throw new TypeError(
      "within() got a pg.Pool, which runs each statement outside your transaction: pass the transaction's own client.",
    );
  }
  return new PostgresQueries(
    async (sql, values) => {
      const result = await executor.query(sql, values as string[]);
      const rows: unknown = Array.isArray(result) ? result : (result as { rows?: unknown } | undefined)?.rows;
      if (Array.isArray(rows)) return rows as unknown[];
      throw new TypeError("The query() given to within() gave no rows: return the driver's result from it.");
    },
    schema,
    !(executor instanceof pool.Client),
  );
}
