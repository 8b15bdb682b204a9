// Transactions that an ORM opens without passing through anything that its adapter has wrapped.
import 'reflect-metadata';
import { drizzle } from 'drizzle-orm/node-postgres';
import { withReplicas } from 'drizzle-orm/pg-core';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { type Adapter, openOutbox, type OutboxOptions, postgresStore } from 'tsyringe-event-aggregator/durable';
import { drizzleAdapter } from 'tsyringe-event-aggregator/durable/drizzle';
import { knexAdapter } from 'tsyringe-event-aggregator/durable/knex';
import { kyselyAdapter } from 'tsyringe-event-aggregator/durable/kysely';
import { typeormAdapter } from 'tsyringe-event-aggregator/durable/typeorm';
import { DataSource } from 'typeorm';
import { fail, rootOf } from '../support/bus.js';
import { Placed } from './app.js';
import { afterTest, describeWithPostgres, type TestDatabase } from './databases.js';

type Work = (tx: any) => Promise<unknown>;

interface Orm {
  adapter: Adapter<any>;
  /** A transaction of a client that was derived before the outbox opened. */
  early(work: Work): Promise<unknown>;
}

const ORMS: Record<string, (database: TestDatabase) => Promise<Orm>> = {
  async Kysely(database) {
    const base = new Kysely({ dialect: new PostgresDialect({ pool: database.connect() }) });
    const db = base.withSchema('shop');
    return { adapter: kyselyAdapter(base), early: (work) => db.transaction().execute(work) };
  },
  async Knex({ url }) {
    const base = knex({ client: 'pg', connection: { connectionString: url } });
    afterTest(() => base.destroy());
    const db = base.withUserParams({});
    return { adapter: knexAdapter(base), early: (work) => db.transaction(work) };
  },
  async TypeORM({ url }) {
    const source = await new DataSource({ type: 'postgres', url }).initialize();
    afterTest(() => source.destroy());
    const manager = source.createEntityManager();
    return { adapter: typeormAdapter(source), early: (work) => manager.transaction(work) };
  },
};

describeWithPostgres('a client that was derived before the outbox opened', (newDatabase) => {
  async function setUp(connect: (database: TestDatabase) => Promise<Orm>, options?: OutboxOptions) {
    const database = await newDatabase();
    const { adapter, early } = await connect(database);
    const { bus } = rootOf();
    const outbox = await openOutbox(
      bus,
      postgresStore(database.connect(), { schema: database.name, adapter }),
      options,
    );
    afterTest(() => outbox.close());
    const calls: number[] = [];
    outbox.subscribe(Placed, ({ n }) => void calls.push(n), { name: 'h' });
    return { bus, outbox, early, handled: () => outbox.drain().then(() => calls) };
  }

  describe.each(Object.entries(ORMS))('of %s', (_, connect) => {
    test('is refused a send by requireTransaction, and the fix that it is told of works', async () => {
      const { bus, outbox, early, handled } = await setUp(connect, { requireTransaction: true });
      const refusal = /refused outside a transaction.*outbox\.within\(\)/;
      await expect(early(() => bus.publishAsync(new Placed(1)).then(fail(new Error('undone'))))).rejects.toThrow(
        refusal,
      );
      await expect(early(async () => bus.publish(new Placed(2)))).rejects.toThrow(refusal);
      await expect(early(() => outbox.publishLater(new Placed(3), { delayMs: 0 }))).rejects.toThrow(refusal);

      const send = (n: number) => (tx: unknown) => outbox.within(tx, () => bus.publish(new Placed(n)));
      await expect(early((tx) => send(4)(tx).then(fail(new Error('undone'))))).rejects.toThrow('undone');
      await early(send(5));
      expect(await handled()).toEqual([5]);
    });
  });

  test('of Drizzle is seen', async () => {
    const { bus, early, handled } = await setUp(async (database) => {
      const base = drizzle(database.connect());
      const db = withReplicas(base, [base]);
      return { adapter: drizzleAdapter(base), early: (work) => db.transaction(work) };
    });
    await expect(early(() => bus.publishAsync(new Placed(1)).then(fail(new Error('undone'))))).rejects.toThrow(
      'undone',
    );
    await bus.publishAsync(new Placed(2));
    expect(await handled()).toEqual([2]);
  });
});
