// A transaction of each tool that has no adapter's help, and so gives `within` an executor.
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import knex from 'knex';
import { CompiledQuery, Kysely, PostgresDialect } from 'kysely';
import { Pool } from 'pg';
import type { Executor, Outbox } from 'tsyringe-event-aggregator/durable';
import { DataSource } from 'typeorm';

type Work = (run: (text: string) => PromiseLike<unknown>) => Promise<void>;
/** `last` runs after the events are stored, and may roll back by throwing. */
type Tool = (url: string, outbox: Outbox<unknown>, work: Work, last: () => void) => Promise<void>;

export const tools: Record<string, Tool> = {
  async pg(url, outbox, work, last) {
    const pool = new Pool({ connectionString: url });
    const client = await pool.connect();
    try {
      await client.query('begin');
      await outbox.within(client, () => work((text) => client.query(text)));
      last();
      await client.query('commit');
    } catch (error) {
      await client.query('rollback');
      throw error;
    } finally {
      client.release();
      await pool.end();
    }
  },

  async Kysely(url, outbox, work, last) {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: new Pool({ connectionString: url }) }) });
    await db
      .transaction()
      .execute(async (tx) => {
        const executor: Executor = { query: (text, values) => tx.executeQuery(CompiledQuery.raw(text, values)) };
        await outbox.within(executor, () => work((text) => tx.executeQuery(CompiledQuery.raw(text))));
        last();
      })
      .finally(() => db.destroy());
  },

  async Knex(url, outbox, work, last) {
    const db = knex({ client: 'pg', connection: { connectionString: url } });
    await db
      .transaction(async (tx) => {
        const executor: Executor = { query: (text, values) => tx.raw(text.replace('$1', '?'), values) };
        await outbox.within(executor, () => work((text) => tx.raw(text)));
        last();
      })
      .finally(() => db.destroy());
  },

  async Drizzle(url, outbox, work, last) {
    const pool = new Pool({ connectionString: url });
    await drizzle(pool)
      .transaction(async (tx) => {
        const executor: Executor = {
          query: (text, [value]) => tx.execute(sql.join(text.split('$1').map(sql.raw), sql`${value}`)),
        };
        await outbox.within(executor, () => work((text) => tx.execute(text)));
        last();
      })
      .finally(() => pool.end());
  },

  async TypeORM(url, outbox, work, last) {
    const db = await new DataSource({ type: 'postgres', url }).initialize();
    await db
      .transaction(async (tx) => {
        const executor: Executor = tx;
        await outbox.within(executor, () => work((text) => tx.query(text)));
        last();
      })
      .finally(() => db.destroy());
  },
};
