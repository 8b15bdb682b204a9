// Prisma is too large to install here: test/frameworks runs the same suite on it.
import 'reflect-metadata';
import { drizzle, type NodePgDatabase } from 'drizzle-orm/node-postgres';
import { withReplicas } from 'drizzle-orm/pg-core';
import { drizzle as drizzleOnPostgresJs } from 'drizzle-orm/postgres-js';
import { drizzle as drizzleOnSqlite } from 'drizzle-orm/sqlite-proxy';
import knex, { type Knex } from 'knex';
import { CamelCasePlugin, Kysely, PostgresDialect, sql, SqliteDialect, type Transaction } from 'kysely';
import { Client, Pool } from 'pg';
import postgres from 'postgres';
import { type Adapter, openOutbox, postgresStore } from 'tsyringe-event-aggregator/durable';
import { drizzleAdapter } from 'tsyringe-event-aggregator/durable/drizzle';
import { knexAdapter } from 'tsyringe-event-aggregator/durable/knex';
import { kyselyAdapter } from 'tsyringe-event-aggregator/durable/kysely';
import { prismaAdapter } from 'tsyringe-event-aggregator/durable/prisma';
import { typeormAdapter } from 'tsyringe-event-aggregator/durable/typeorm';
import { unitOfWork } from 'tsyringe-event-aggregator/node';
import { DataSource, type EntityManager } from 'typeorm';
import { rejection } from '../support/async.js';
import { fail, rootOf } from '../support/bus.js';
import { adapterSuite, appOn, boom, type Orm } from './adapter-suite.js';
import { afterTest, describeWithPostgres } from './databases.js';

const onDrizzle = (db: NodePgDatabase, close: () => Promise<void>): Orm => {
  const replicated = withReplicas(db, [db]);
  return {
    // These annotations check that each adapter has its transaction's real type.
    adapter: (): Adapter<Parameters<Parameters<typeof db.transaction>[0]>[0]> => drizzleAdapter(db),
    transaction: (work, isSerializable) => db.transaction(work, isSerializable && { isolationLevel: 'serializable' }),
    derived: [(work) => replicated.transaction(work)],
    savepoint: (tx, work) => tx.transaction(work),
    run: (tx, text) => tx.execute(text).then((result: any) => result.rows ?? result),
    methods: () => [(db as any).session.transaction],
    close,
  };
};

function onPg(url: string) {
  const pool = new Pool({ connectionString: url });
  return onDrizzle(drizzle(pool), () => pool.end());
}

function onPostgresJs(url: string, schema: string) {
  const client = postgres(url.split('?')[0], { connection: { search_path: schema }, onnotice() {} });
  return onDrizzle(drizzleOnPostgresJs(client) as any, () => client.end({ timeout: 1 }));
}

function onKysely(url: string, schema: string) {
  type Tables = { orders: { n: number } };
  const dialect = new PostgresDialect({ pool: new Pool({ connectionString: url }) });
  const db = new Kysely<Tables>({ dialect, plugins: [new CamelCasePlugin()] });
  const early = db.withSchema(schema);
  let savepoints = 0;
  const orm: Orm = {
    adapter: (): Adapter<Transaction<Tables>> => kyselyAdapter(db, early),
    transaction: (work, isSerializable) =>
      (isSerializable ? db.transaction().setIsolationLevel('serializable') : db.transaction())
        .setAccessMode('read write')
        .execute(work),
    derived: [
      (work) => early.transaction().execute(work),
      (work) => db.withoutPlugins().withSchema(schema).withTables().transaction().execute(work),
      (work) => db.connection().execute((connection) => connection.transaction().execute(work)),
    ],
    // Kysely has no savepoints with a callback.
    async savepoint(trx, work) {
      const name = `savepoint s${++savepoints}`;
      await orm.run(trx, name);
      return work(trx).catch((error) => orm.run(trx, `rollback to ${name}`).then(fail(error)));
    },
    run: async (trx, text) => (await sql.raw(text).execute(trx)).rows,
    methods: () => [db.transaction, db.withSchema, db.connection],
    close: () => db.destroy(),
  };
  return { ...orm, db };
}

function onKnex(url: string) {
  const db = knex({ client: 'pg', connection: { connectionString: url } });
  const orm: Orm = {
    adapter: (): Adapter<Knex.Transaction> => knexAdapter(db),
    transaction: (work, isSerializable) => db.transaction(work, isSerializable && { isolationLevel: 'serializable' }),
    derived: [
      (work) => db.withUserParams({}).transaction(work),
      (work) => db.transaction((trx) => void work(trx).then(trx.commit, trx.rollback)),
    ],
    savepoint: (trx, work) => trx.transaction(work),
    run: async (trx, text) => (await trx.raw(text)).rows,
    methods: () => [(db as any).context.transaction],
    close: () => db.destroy(),
  };
  return { ...orm, db };
}

async function onTypeorm(url: string) {
  const db = await new DataSource({ type: 'postgres', url }).initialize();
  const orm: Orm = {
    adapter: (): Adapter<EntityManager> => typeormAdapter(db),
    transaction: (work, isSerializable) =>
      isSerializable ? db.transaction('SERIALIZABLE', work) : db.transaction(work),
    derived: [
      (work) => db.manager.transaction(work),
      (work) => db.createEntityManager().transaction(work),
      (work) => {
        const runner = db.createQueryRunner();
        return runner.manager.transaction(work).finally(() => runner.release());
      },
    ],
    savepoint: (manager, work) => manager.transaction(work),
    run: async (manager, text) => manager.query(text),
    methods: () => [db.manager.transaction, db.createEntityManager],
    close: () => db.destroy(),
  };
  return { ...orm, db };
}

describeWithPostgres('an adapter', (newDatabase) => {
  describe('of Drizzle on node-postgres', () => adapterSuite(newDatabase, onPg));
  describe('of Drizzle on postgres.js', () => adapterSuite(newDatabase, onPostgresJs));
  describe('of Kysely', () => adapterSuite(newDatabase, onKysely));
  describe('of Knex', () => adapterSuite(newDatabase, onKnex));
  describe('of TypeORM', () => adapterSuite(newDatabase, onTypeorm));

  const byHand: Record<string, [(url: string, schema: string) => any, (db: any) => Promise<any>]> = {
    Knex: [
      onKnex,
      (db) => db.transaction().then((trx: any) => ({ tx: trx, commit: trx.commit, rollback: trx.rollback })),
    ],
    Kysely: [
      onKysely,
      async (db) => {
        const tx = await db.startTransaction().execute();
        return { tx, commit: () => tx.commit().execute(), rollback: () => tx.rollback().execute() };
      },
    ],
    TypeORM: [
      onTypeorm,
      async (db) => {
        const runner = db.createQueryRunner();
        await runner.startTransaction();
        const end = (how: string) => () => runner[how]().then(() => runner.release());
        return { tx: runner.manager, commit: end('commitTransaction'), rollback: end('rollbackTransaction') };
      },
    ],
  };

  test.each(Object.keys(byHand))('within takes a transaction of %s that was begun by hand', async (name) => {
    const [connect, begin] = byHand[name];
    const { orm, outbox, place, expectPlaced } = await appOn<any>(await newDatabase(), connect);
    for (const n of [1, 2]) {
      const { tx, commit, rollback } = await begin(orm.db);
      const unit = unitOfWork(async () => {
        await outbox.within(tx, async () => {
          await place(outbox.current(), n);
          await rejection(orm.savepoint(tx, (inner: unknown) => place(inner, 9).then(fail(boom))));
        });
        await (n === 1 ? rollback().then(fail(boom)) : commit());
      });
      await (n === 1 ? rejection(unit) : unit);
    }
    await expectPlaced([2]);
  });

  test("within refuses TypeORM's DataSource and its manager, which are in no transaction", async () => {
    const { orm, outbox } = await appOn(await newDatabase(), onTypeorm);
    for (const executor of [orm.db, orm.db.manager])
      await expect(outbox.within(executor, fail(boom))).rejects.toThrow(/not in a transaction/);
  });

  test("Knex's rollback without an error is quiet, and its commit does not end the outbox's own", async () => {
    const { orm, outbox, place, expectPlaced } = await appOn(await newDatabase(), onKnex);
    const undo = () => orm.db.transaction((trx) => place(trx, 1).then(() => trx.rollback()));
    expect([await undo(), await outbox.transaction(undo)]).toEqual([undefined, undefined]);
    await expect(outbox.transaction((trx) => place(trx, 2).then(trx.commit))).rejects.toThrow(/ends its own/);
    await expectPlaced([]);
  });

  test("a savepoint in the place of Kysely's transaction has the plugins of the instance that opened it", async () => {
    const { orm, outbox } = await appOn(await newDatabase(), onKysely);
    const compile = async (trx: Transaction<any>) => trx.selectFrom('orderLines').selectAll().compile().sql;
    expect(await outbox.transaction(() => orm.db.withSchema('tenant').transaction().execute(compile))).toBe(
      'select * from "tenant"."order_lines"',
    );
  });

  test('an instance that was derived under one outbox joins the next', async () => {
    const { orm, outbox, store } = await appOn(await newDatabase(), onKysely);
    const derived = orm.db.withoutPlugins();
    await outbox.close();
    const next = await openOutbox(rootOf().bus, store);
    afterTest(() => next.close());
    expect(await derived.transaction().execute(async (trx) => next.current() === trx)).toBe(true);
  });

  test('an adapter that does not see the transactions of its client is refused', async () => {
    const database = await newDatabase();
    const pool = database.connect();
    const adapter = { ...drizzleAdapter(drizzle(pool)), attach: () => () => {} };
    await expect(openOutbox(rootOf().bus, postgresStore(pool, { schema: database.name, adapter }))).rejects.toThrow(
      /did not see a transaction of its client/,
    );
  });
});

test.each<[string, () => unknown, RegExp]>([
  ['a pool for Drizzle', () => drizzleAdapter(new Pool() as any), /the database that drizzle\(\) gives/],
  ['nothing for Prisma', () => prismaAdapter(undefined as any), /a PrismaClient/],
  ['Drizzle for Kysely', () => kyselyAdapter(drizzle(new Pool()) as any), /an instance of Kysely/],
  ['the knex module', () => knexAdapter(knex as any), /an instance of Knex/],
  ['options for TypeORM', () => typeormAdapter({ type: 'postgres' } as any), /a DataSource of TypeORM/],
  ['Drizzle on one client', () => drizzleAdapter(drizzle(new Client())), /use a pg\.Pool/],
  ['Drizzle on SQLite', () => drizzleAdapter(drizzleOnSqlite(fail(boom))), /needs one for PostgreSQL/],
  [
    'Kysely on SQLite',
    () => kyselyAdapter(new Kysely({ dialect: new SqliteDialect({ database: fail(boom) }) })),
    /needs one for PostgreSQL/,
  ],
  ['Knex on MySQL', () => knexAdapter(knex({ client: 'mysql' })), /client for mysql/],
  ['an unknown Prisma', () => prismaAdapter({ $transaction() {}, $connect() {} } as any), /cannot wrap/],
  ['a client as the adapter', () => postgresStore(new Pool(), { adapter: drizzle(new Pool()) as any }), /an Adapter/],
])('%s is refused', (_, make, text) => expect(make).toThrow(text));
