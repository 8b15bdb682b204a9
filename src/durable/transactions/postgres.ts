// The transactions that the outbox begins on the `pg` driver.
import { ignore } from '../../internal/values.js';
import type { Connection } from '../postgres/connection.js';
import type { Client } from '../postgres/driver.js';
import type { OpenTransaction, Purpose, Queries } from '../stores/contract.js';
import { EndedEarlyError } from './statements.js';
import { rolledBack } from './watch.js';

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
      if (client.getTransactionStatus?.() === 'I') throw new EndedEarlyError();
    },
    async commit() {
      if ((await end('commit')) !== 'COMMIT') throw rolledBack();
    },
    // If it fails the connection is closed, which rolls back too.
    rollback: () => end('rollback').then(ignore, ignore),
    abandon: () => connection.destroy(),
  };
}
