import type { Pool } from 'pg';
import { EventAggregator } from 'tsyringe-event-aggregator';
import { openOutbox, postgresStore } from 'tsyringe-event-aggregator/durable';
import { PostgresQueries } from '../../src/durable/postgres/queries.js';
import { deferred, isPending, rejection } from '../support/async.js';
import { fail } from '../support/bus.js';
import { byKey, emptied, Placed, publishAll, range, replica, rowCount, SHORT_MS, sorted } from './app.js';
import { afterTest, describeWithPostgres, eventually } from './databases.js';
import { tools } from './orms.js';

const boom = new Error('boom');

describeWithPostgres('PostgreSQL', (newDatabase, server) => {
  test.each(Object.keys(tools))('within joins a transaction of %s, at commit and at rollback', async (tool) => {
    const database = await newDatabase();
    // Each of these means something to one of the tools.
    const schema = `it's "a" $1 ? :name; ✓ ${database.name}`;
    await database.sql('create table orders (n integer)');
    const bus = new EventAggregator();
    const outbox = await openOutbox(bus, postgresStore(database.connect(), { schema }), { pollMs: 600_000 });
    afterTest(() => outbox.close());
    const calls: unknown[] = [];
    outbox.subscribe(Placed, ({ n, key }) => calls.push([n, key]), { name: 'h', dedupeMs: 1000, ...byKey });
    await outbox.drain();
    const cancelled: boolean[] = [];
    const place = (n: number) =>
      tools[tool](
        database.url,
        outbox,
        async (run) => {
          await run(`insert into orders values (${n})`);
          bus.publish(new Placed(n, schema));
          expect(await outbox.replayDeadLetters()).toBe(0);
          await outbox.publishLater(new Placed(9), { id: '$1 ?', delayMs: 0 });
          cancelled.push(await outbox.cancel(Placed, '$1 ?'), await outbox.cancel(Placed, '$1 ?'));
        },
        () => (n === 1 ? fail(boom)() : undefined),
      );
    expect(await rejection(place(1))).toBe(boom);
    await place(2);
    await outbox.drain();
    expect([calls, await database.sql('select n from orders'), cancelled]).toEqual([
      [[2, schema]],
      [{ n: 2 }],
      [true, false, true, false],
    ]);
    expect(
      await database.sql(`select 1 from pg_namespace where nspname = '${schema.replace("'", "''")}'`),
    ).toHaveLength(1);
  });

  test('a nested within on the same client joins, and keeps the order of the calls', async () => {
    const { bus, outbox, connection, listen } = await replica(await newDatabase(), { pool: { max: 1 } });
    const calls = listen(byKey);
    const client = await connection.connect();
    await client.query('begin');
    await outbox.within(client, async () => {
      bus.publish(new Placed(0));
      await outbox.within(client, () => bus.publish(new Placed(1)));
      bus.publish(new Placed(2));
      // The client is the pool's only one.
      await outbox.status();
    });
    await client.query('commit');
    client.release();
    await outbox.drain();
    expect(calls).toEqual(range(3));
  });

  test('within refuses a pool, and reports a send that outlives it', async () => {
    const { bus, outbox, connection, listen, errors } = await replica(await newDatabase());
    const calls = listen();
    await expect(outbox.within(connection, () => {})).rejects.toThrow(/got a pg\.Pool/);
    const client = await connection.connect();
    const timer = deferred();
    await client.query('begin');
    await outbox.within(client, () => void timer.promise.then(() => bus.publish(new Placed())));
    await client.query('commit');
    client.release();
    timer.resolve();
    await eventually(() => errors().length);
    expect([calls, errors()]).toEqual([[], [expect.stringMatching(/after the work of within\(\) had ended/)]]);
  });

  test.each([{}, byKey])(
    'a transaction that inserts first and commits last is handled too, with %j',
    async (options) => {
      const { bus, outbox, connection, listen } = await replica(await newDatabase());
      const calls = listen(options);
      const client = await connection.connect();
      await client.query('begin');
      await outbox.within(client, () => bus.publish(new Placed(1)));
      await publishAll({ bus, outbox }, [new Placed(2)]);
      await outbox.drain();
      expect(calls).toEqual([2]);
      await client.query('commit');
      client.release();
      await eventually(() => calls.length === 2);
    },
  );

  test("if A commits before B's work ends, A's events come first", async () => {
    const database = await newDatabase();
    const sender = await replica(database, { consume: false });
    sender.listen(byKey);
    const gate = deferred();
    const b = sender.outbox.transaction(() => (sender.bus.publish(new Placed(2)), gate.promise));
    await publishAll(sender, [new Placed(1)]);
    gate.resolve();
    await b;
    const calls = (await replica(database)).listen(byKey);
    await emptied(database);
    expect(calls).toEqual([1, 2]);
  });

  test('writers and workers that race on few keys lose no wake, and never run a key twice at once', async () => {
    const database = await newDatabase();
    const apps = await Promise.all(range(3).map(() => replica(database)));
    const running = new Set();
    let overlaps = 0;
    const act = async ({ key }: Placed) => {
      if (running.has(key)) overlaps++;
      running.add(key);
      await new Promise(setImmediate);
      running.delete(key);
    };
    const calls = apps.map((app, at) => app.listen({ ...byKey, transactional: at === 0 }, act));
    const write = async (writer: number) => {
      for (const n of range(60)) await publishAll(apps[writer % 3], [new Placed(writer * 60 + n, n % 20)]);
    };
    await Promise.all(range(9).map(write));
    await apps[0].outbox.drain();
    expect([sorted(calls.flat()), overlaps, apps.flatMap((app) => app.errors())]).toEqual([range(540), 0, []]);
  });

  test('a failed statement whose error is caught is no commit', async () => {
    const { outbox } = await replica(await newDatabase());
    await expect(outbox.transaction((tx) => tx.query('select 1 / 0').catch(() => {}))).rejects.toThrow(
      /was rolled back/,
    );
  });

  test.each([1, 2])('50 transactional handlers finish on a pool of %i', async (max) => {
    const app = await replica(await newDatabase(), { pool: { max } });
    const act = () => (max === 2 ? app.connection : app.outbox.current()).query('select 1');
    const calls = range(50).map((n) => app.listen({ name: `h${n}`, transactional: true }, act));
    await publishAll(app, [new Placed(0), new Placed(1)]);
    await app.outbox.drain({ timeoutMs: 30_000 });
    expect([calls.flat().length, app.errors()]).toEqual([100, []]);
  });

  test('leases are renewed while a handler has the whole pool', async () => {
    const database = await newDatabase();
    const one = await replica(database, { pool: { max: 1 }, leaseMs: SHORT_MS });
    const calls = one.listen({ transactional: true }, () =>
      one.outbox.current().query(`select pg_sleep(${(2 * SHORT_MS) / 1000})`),
    );
    await one.bus.publishAsync(new Placed());
    await eventually(() => calls.length);
    const others = (await replica(database)).listen();
    await emptied(database);
    expect([calls, others, one.errors()]).toEqual([[0], [], []]);
  });

  test('another process hears of a commit without a poll, also after its listening connection was dropped', async () => {
    const database = await newDatabase();
    const [sender, worker] = [
      await replica(database, { consume: false }),
      await replica(database, { pollMs: 600_000 }),
    ];
    sender.listen();
    const calls = worker.listen();
    await worker.outbox.drain();
    const listeners = `from pg_stat_activity where query like 'listen %'`;
    for (const n of range(2)) {
      await eventually(async () => (await database.sql(`select 1 ${listeners}`)).length);
      await new Promise((resolve) => setTimeout(resolve, 200));
      await sender.bus.publishAsync(new Placed(n));
      await eventually(() => calls.length > n);
      await database.sql(`select pg_terminate_backend(pid) ${listeners}`);
      await eventually(() => worker.failures.length > n);
    }
  });

  test('a database that goes away is reported once, and work goes on by itself with nothing lost', async () => {
    const database = await newDatabase();
    const { bus, outbox, listen, failures } = await replica(database);
    const gate = deferred();
    const calls = listen({ maxAttempts: 1, ...byKey }, () => gate.promise);
    await bus.publishAsync(new Placed(0));
    await eventually(() => calls.length);

    await server.crash();
    gate.resolve();
    bus.publish(new Placed(1));
    const stored = bus.publishAsync(new Placed(2));
    await expect(outbox.transaction(() => {})).rejects.toThrow();
    await new Promise((resolve) => setTimeout(resolve, 700));
    expect(await isPending(stored)).toBe(true);
    await server.start();
    await stored;
    await outbox.drain();
    expect([calls, failures]).toMatchObject([[0, 1, 2], [{ handler: 'outbox' }]]);
  });

  test('close does not wait for a database that is away, and reports what it could not store', async () => {
    const { bus, outbox, listen, failures } = await replica(await newDatabase());
    listen();
    await outbox.drain();
    await server.crash();
    try {
      bus.publish(new Placed());
      await outbox.close();
      await bus.drain();
      expect(failures.map(({ handler }) => handler).sort()).toEqual(['h', 'outbox']);
    } finally {
      await server.start();
    }
  });

  test('a role with no right to create anything can use tables that are there', async () => {
    const database = await newDatabase();
    const { name } = database;
    await (await replica(database)).outbox.close();
    await database.sql(`create role ${name} login; grant usage on schema ${name} to ${name};
      grant select, insert, update, delete on all tables in schema ${name} to ${name}`);
    const app = await replica(database, { pool: { connectionString: server.url.replace('test@', `${name}@`) } });
    const calls = app.listen({ ...byKey, dedupeMs: 1 });
    await app.bus.publishAsync(new Placed());
    await app.outbox.drain();
    expect([calls, app.errors()]).toEqual([[0], []]);
  });

  test.each(['never analysed', 'analysed'])(
    '100,000 rows behind one key are not read for another (%s)',
    async (state) => {
      const database = await newDatabase();
      const app = await replica(database);
      await database.sql('alter table outbox_events set (autovacuum_enabled = false)');
      const calls = app.listen({ ...byKey, backoffMs: 3_600_000 }, ({ key }) => key === 'a' && fail(boom)());
      await app.bus.publishAsync(new Placed(0));
      await app.outbox.drain();
      await database.sql(`insert into outbox_events (queue, type, id, key, payload)
      select queue, type, id, key, '' from outbox_events, generate_series(1, 100000)`);
      if (state === 'analysed') await database.sql('analyze outbox_events');
      await publishAll(app, [new Placed(1, 'A'), new Placed(2, 'A'), new Placed(3, 'b')]);
      await app.outbox.drain();
      expect([sorted(calls), await rowCount(database)]).toEqual([range(4), 100_001]);
      await app.outbox.close();

      // Counted in pages, by the server, and so the same on any machine.
      const client = await (database.connect() as Pool).connect();
      const pages: number[] = [];
      const run = async (sql: string, values: unknown[]) => {
        const last = sql.split(';').at(-1);
        const explain = async () => {
          await client.query('begin');
          const { rows } = await client.query(`explain (analyze, buffers, format json) ${last}`, values);
          await client.query('rollback');
          return rows[0]['QUERY PLAN'][0].Plan;
        };
        // The first also reads the catalog.
        const Plan = await explain().then(explain);
        pages.push(Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks']);
        return (await client.query(last!, values)).rows;
      };
      const queries = new PostgresQueries(run, database.name);
      const interest = { queue: 'h', types: ['test.placed'], classes: [] };
      await queries.append(
        ['A', 'A', 'a', 'b'].map((key) => ({
          queue: 'h',
          type: 'test.placed',
          id: '',
          key,
          digest: null,
          service: null,
          payload: '',
        })),
      );
      await queries.advance('h');
      const rows = await queries.claim({ ...interest, limit: 100, maxBytes: 1e6, lease: 'x', leaseMs: 1000 });
      await queries.finish(
        rows.map(({ seq }) => ({ seq, lease: 'x', keyed: true, attempts: 1, dedupeMs: null, error: null })),
      );
      await queries.peek([interest]);
      await queries.isBusy([interest]);
      client.release();
      expect(rows).toHaveLength(2);
      expect(pages.filter((count) => count > 150)).toEqual([]);
    },
  );
});
