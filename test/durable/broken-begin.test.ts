import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { drizzle } from 'drizzle-orm/node-postgres';
import { drizzle as drizzleOnPostgresJs } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { Pool } from 'pg';
import postgres from 'postgres';
import { HandlerFailed } from 'tsyringe-event-aggregator';
import { type Adapter, openOutbox, postgresStore } from 'tsyringe-event-aggregator/durable';
import { drizzleAdapter } from 'tsyringe-event-aggregator/durable/drizzle';
import { knexAdapter } from 'tsyringe-event-aggregator/durable/knex';
import { kyselyAdapter } from 'tsyringe-event-aggregator/durable/kysely';
import { typeormAdapter } from 'tsyringe-event-aggregator/durable/typeorm';
import { DataSource } from 'typeorm';
import { rejection } from '../support/async.js';
import { heard, rootOf } from '../support/bus.js';
import { emptied, Placed } from './app.js';
import { afterTest, describeWithPostgres, eventually, type TestDatabase } from './databases.js';

/** A way to the database that hangs up on each BEGIN while `isBreaking` is set. */
async function breakingWay(database: TestDatabase) {
  const url = new URL(database.url.split('?')[0]);
  const port = Number(url.port);
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    far.pipe(near);
    for (const socket of [near, far])
      socket
        .setNoDelay()
        .on('error', () => {})
        .on('close', () => (near.end(), far.end()));
    near.on('data', (bytes) =>
      way.isBreaking && /begin|start transaction/i.test(String(bytes)) ? far.destroy() : far.write(bytes),
    );
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterTest(() => void server.close());
  url.port = String((server.address() as AddressInfo).port);
  const way = { url: String(url), isBreaking: false };
  return way;
}

type Work = () => Promise<string>;
type Orm = [adapter: Adapter<any>, transaction: (work: Work) => Promise<unknown>, close: () => Promise<unknown>];

// Each has one connection, so one leak would stop it.
const orms: Record<string, (url: string) => Orm | Promise<Orm>> = {
  'Drizzle on node-postgres'(url) {
    const pool = new Pool({ connectionString: url, max: 1, connectionTimeoutMillis: 10_000 });
    const db = drizzle(pool);
    return [drizzleAdapter(db), (work) => db.transaction(work), () => pool.end()];
  },
  'Drizzle on postgres.js'(url) {
    const client = postgres(url, { max: 1, backoff: () => 0 });
    const db = drizzleOnPostgresJs(client);
    return [drizzleAdapter(db), (work) => db.transaction(work), () => client.end({ timeout: 1 })];
  },
  Kysely(url) {
    // Kysely gives a client no listener, and keeps it from the adapter.
    const pool = new Pool({ connectionString: url, max: 1 }).on('connect', (client) => client.on('error', () => {}));
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
    return [kyselyAdapter(db), (work) => db.transaction().execute(work), () => db.destroy()];
  },
  Knex(url) {
    const db = knex({ client: 'pg', connection: url, pool: { min: 0, max: 1 }, log: { warn() {} } });
    return [knexAdapter(db), (work) => db.transaction(work), () => db.destroy()];
  },
  async TypeORM(url) {
    const db = await new DataSource({ type: 'postgres', url, poolSize: 1 }).initialize();
    return [typeormAdapter(db), (work) => db.transaction(work), () => db.destroy()];
  },
};

describeWithPostgres('a connection that breaks at BEGIN', (newDatabase) => {
  async function setUp(name: string) {
    const database = await newDatabase();
    const way = await breakingWay(database);
    const [adapter, transaction, close] = await orms[name](way.url);
    afterTest(close);
    const { bus } = rootOf();
    const failures = heard(bus, HandlerFailed);
    const outbox = await openOutbox(bus, postgresStore(database.connect(), { schema: database.name, adapter }));
    afterTest(() => outbox.close({ timeoutMs: 2000 }));
    return { database, way, transaction, bus, failures, outbox };
  }

  test.each(Object.keys(orms))('gives up its place in the pool of %s', async (name) => {
    const { way, transaction, outbox } = await setUp(name);
    for (const transact of [transaction, (work: Work) => outbox.transaction(work)]) {
      way.isBreaking = true;
      await rejection(transact(async () => 'done'));
      way.isBreaking = false;
      expect(await transact(async () => 'done')).toBe('done');
    }
  });

  test("is an outage whose report and health give the cause behind the ORM's error", async () => {
    const { database, way, bus, failures, outbox } = await setUp('Drizzle on node-postgres');
    outbox.subscribe(Placed, () => {}, { name: 'h', transactional: true });
    way.isBreaking = true;
    await bus.publishAsync(new Placed());
    await eventually(() => failures.length);
    const text = 'Failed query: begin\nCaused by: Connection terminated unexpectedly';
    expect(failures).toMatchObject([{ handler: 'outbox', error: { message: text } }]);
    expect(outbox.health().problems).toEqual([text]);
    way.isBreaking = false;
    await emptied(database);
  });
});
