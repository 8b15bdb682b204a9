import Libsql from 'libsql';
import { Pool, type PoolClient } from 'pg';
import type { EventAggregator } from 'tsyringe-event-aggregator';
import { openOutbox, type Outbox, postgresStore, sqliteStore, type Store } from 'tsyringe-event-aggregator/durable';
import { PaymentOverdue } from './messages.js';

type Connection = PoolClient | Libsql.Database;

/** The shop's database, of either kind. An application would use one of them directly. */
export class Database {
  constructor(
    readonly outbox: Outbox<Connection>,
    private readonly end: () => unknown,
  ) {}

  /** `address` is a PostgreSQL URL, or the path of a SQLite file. */
  static async open(bus: EventAggregator, address: string): Promise<Database> {
    const open = (store: Store<Connection>): Promise<Outbox<Connection>> =>
      // A short lease, so that the second run soon takes over what the killed one had claimed.
      openOutbox(bus, store, { types: [PaymentOverdue], leaseMs: 1000 });
    if (/^postgres(ql)?:/.test(address)) {
      const pool = new Pool({ connectionString: address });
      return new Database(await open(postgresStore(pool, { schema: 'example_outbox' })), () => pool.end());
    }
    const file = new Libsql(address);
    return new Database(await open(sqliteStore(file)), () => file.close());
  }

  /** Runs a statement in the current transaction, or in one of its own. Each `?` takes a value. */
  query<Row>(sql: string, ...values: string[]): Promise<Row[]> {
    return this.outbox.transaction(async (tx) => {
      if ('prepare' in tx) return tx.prepare(sql).all(values) as Row[];
      let count = 0;
      const numbered = sql.replaceAll('?', () => `$${++count}`);
      return (await tx.query(numbered, values)).rows as Row[];
    });
  }

  async close(): Promise<void> {
    await this.outbox.close();
    await this.end();
  }
}
