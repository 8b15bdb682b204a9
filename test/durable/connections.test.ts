// What the outbox's own connections and statements do when PostgreSQL, or the way to it, misbehaves.
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, types } from 'pg';
import { isPending } from '../support/async.js';
import { fail } from '../support/bus.js';
import {
  byKey,
  deadLettersOf,
  emptied,
  Paid,
  Placed,
  publishAll,
  range,
  replica,
  rowCount,
  SHORT_MS,
  sorted,
} from './app.js';
import { afterTest, describeWithPostgres, eventually, type TestDatabase } from './databases.js';
import { network } from './network.js';

async function sessionOf({ url }: Pick<TestDatabase, 'url'>) {
  const client = new Client(url);
  await client.connect();
  afterTest(() => client.end());
  return client;
}

describeWithPostgres('PostgreSQL', (newDatabase, server) => {
  /** A database of its own, for what is set on a whole database. */
  async function separate(options = '') {
    const database = await newDatabase();
    await database.sql(`create database ${database.name} template template0 ${options}`);
    const pool = { connectionString: server.url.replace(/postgres$/, database.name) };
    return { database, pool, alter: (text: string) => database.sql(`alter database ${database.name} ${text}`) };
  }

  test('storing goes on, and close settles, after the network has accepted connections and dropped their bytes', async () => {
    const database = await newDatabase();
    const { pool, drop, heal } = await network(database);
    const { bus, outbox, listen, connection, failures } = await replica(database, {
      pool: { ...pool, max: 3 },
      leaseMs: SHORT_MS,
    });
    const calls = listen();
    await outbox.drain();
    drop();
    const stored = bus.publishAsync(new Placed(1));
    // The application's own, which fill the pool with greetings that get no answer.
    for (const _ of range(3)) connection.connect().then((client: any) => client.release(true), String);
    await eventually(() => failures.length);
    heal();
    await stored;
    await emptied(database);
    expect(calls).toEqual([1]);
    drop();
    await outbox.close().catch(({ name }) => expect(name).toBe('TimeoutError'));
  });

  test("a timed-out handler's statement is cancelled, so its locks do not block the retry", async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database);
    await database.sql('create table stock as select 0 as n');
    listen({ transactional: true, timeoutMs: SHORT_MS, maxAttempts: 2 }, async (_, { attempt }) => {
      await outbox.current().query('update stock set n = n + 1');
      if (attempt === 1) await outbox.current().query('select pg_sleep(50)');
    });
    await bus.publishAsync(new Placed());
    await emptied(database);
    expect([await database.sql('select n from stock'), await deadLettersOf(outbox)]).toEqual([[{ n: 1 }], []]);
  });

  test('while the events table is locked, the statements that it gives up on do not pile up on the server', async () => {
    const database = await newDatabase();
    const { bus, outbox, listen, connection } = await replica(database, {
      pool: { max: 3, application_name: 'piling' },
    });
    const calls = listen();
    await outbox.drain();
    // Only now, since making the tables may take longer.
    connection.options.query_timeout = 150;
    const locker = await sessionOf(database);
    await locker.query('begin; lock table outbox_events');
    bus.publish(new Placed());
    const seen = new Set();
    let most = 0;
    await eventually(async () => {
      const waiting = await database.sql(
        "select pid from pg_stat_activity where application_name = 'piling' and wait_event_type = 'Lock'",
      );
      most = Math.max(most, waiting.length);
      for (const { pid } of waiting) seen.add(pid);
      return seen.size > 12;
    });
    await locker.query('commit');
    await eventually(() => calls.length);
    expect(most).toBeLessThanOrEqual(5);
  });

  test('a sender lets go of a connection that has become read-only', async () => {
    const database = await newDatabase();
    const { outbox, connection } = await replica(database, { consume: false, pool: { max: 1 } });
    await database.sql('create table orders (n integer)');
    await connection.query('set default_transaction_read_only = on');
    const place = () => outbox.transaction((tx) => tx.query('insert into orders values (1)'));
    await expect(place()).rejects.toMatchObject({ code: '25006' });
    await place();
    expect(await rowCount(database, 'orders')).toBe(1);
  });

  test('a publish waits while the database refuses connections', async () => {
    const { database, pool, alter } = await separate();
    const { bus, outbox, listen, failures, connection } = await replica(database, { pool });
    const calls = listen();
    await outbox.drain();
    await alter('allow_connections false');
    await database.sql(`select pg_terminate_backend(pid) from pg_stat_activity where datname = '${database.name}'`);
    await eventually(() => !connection.totalCount);
    bus.publish(new Placed());
    await sleep(300);
    await alter('allow_connections true');
    await eventually(() => calls.length);
    expect(failures).toMatchObject([{ handler: 'outbox' }]);
  });

  test('a database that cannot hold all text is refused at opening', async () => {
    const { database, pool } = await separate("encoding 'WIN1252'");
    await expect(replica(database, { pool })).rejects.toThrow(/WIN1252.*UTF8/);
  });

  test.each([
    ['text', String],
    ['BigInt', (text: string) => (/^-?\d+$/.test(text) ? BigInt(text) : text)],
  ])('a pool that parses numbers and booleans as %s changes nothing', async (_, parse) => {
    const getTypeParser = (oid: number) => ([16, 20, 21, 23, 701].includes(oid) ? parse : types.getTypeParser(oid));
    const database = await newDatabase();
    const app = await replica(database, { pool: { types: { getTypeParser } } });
    const attempts: unknown[] = [];
    app.listen({ ...byKey, maxAttempts: 3 }, (_, { attempt }) => (attempts.push(attempt), fail(new Error('boom'))()));
    await app.outbox.publishLater(new Placed(), { delayMs: 20 });
    await emptied(database);
    expect([attempts, await app.outbox.status()]).toMatchObject([
      [1, 2, 3],
      [{ handler: 'h', waiting: 0, dead: 1, oldestMs: 0, known: true }],
    ]);
    expect(await app.outbox.replayDeadLetters()).toBe(1);
  });

  test('at serializable, a transactional handler publishes for one with dedupeMs, and uses no attempt', async () => {
    const database = await newDatabase();
    const pool = {
      connectionString: database.url + encodeURIComponent(' -cdefault_transaction_isolation=serializable'),
    };
    const app = await replica(database, { pool });
    const calls = app.listen({ name: 'next', dedupeMs: 60_000 }, undefined, Paid);
    app.listen({ transactional: true, maxAttempts: 1 }, ({ n }) =>
      app.bus.publish(new Paid(n % 20), { id: `${n % 20}` }),
    );
    await publishAll(
      app,
      range(60).map((n) => new Placed(n)),
    );
    await emptied(database);
    expect([sorted(calls), app.errors()]).toEqual([range(20), []]);
  });

  test("a connection that is lost during the handler's own work uses an attempt, and one lost after it none", async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database);
    await database.sql(`create sequence tries; create function die() returns trigger language plpgsql as $$ begin
      if nextval('tries') = 1 then perform pg_terminate_backend(pg_backend_pid()), pg_sleep(5); end if; return old; end $$;
      create trigger die before delete on outbox_events for each row execute function die()`);
    const attempts: number[] = [];
    listen(
      { transactional: true },
      (_, { attempt }) =>
        attempts.push(attempt) === 1 && outbox.current().query('select pg_terminate_backend(pg_backend_pid())'),
    );
    await bus.publishAsync(new Placed());
    await emptied(database);
    expect(attempts).toEqual([1, 2, 2]);
  });

  test('a time-out while the call still waits for a connection uses no attempt', async () => {
    const database = await newDatabase();
    const { bus, listen, connection, failures } = await replica(database, { pool: { max: 1 } });
    const taken: Promise<any>[] = [];
    bus.use({ deliver: (_, next) => (taken.length || taken.push(connection.connect()), next()) });
    const calls = listen({ transactional: true, timeoutMs: SHORT_MS, maxAttempts: 1 });
    await bus.publishAsync(new Placed());
    await eventually(() => failures.length);
    (await taken[0]).release();
    await emptied(database);
    expect([calls, failures]).toMatchObject([[0], [{ handler: 'outbox' }]]);
  });

  test('an id that an open transaction holds keeps back its own key, and no other send', async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database);
    const calls = listen({ ...byKey, dedupeMs: 60_000 });
    const client = await sessionOf(database);
    await client.query('begin');
    await outbox.within(client, () => bus.publish(new Placed(-1), { id: 'held' }));
    const held = [bus.publishAsync(new Placed(0), { id: 'held' }), bus.publishAsync(new Placed(1))];
    await Promise.all([bus.publishAsync(new Placed(2, 'b')), bus.publishAsync(new Placed(3, 'b'))]);
    await bus.publishAsync(new Placed(4, 'b'));
    expect(await isPending(Promise.race(held))).toBe(true);
    await client.query('rollback');
    await Promise.all(held);
    await outbox.drain();
    expect([calls.filter((n) => n < 2), calls.filter((n) => n >= 2)]).toEqual([
      [0, 1],
      [2, 3, 4],
    ]);
  });

  test('a batch that exceeds statement_timeout is stored in parts', async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database, { pool: { statement_timeout: SHORT_MS } });
    await database.sql(`create function slow() returns trigger language plpgsql as $$ begin perform pg_sleep(${SHORT_MS / 1000 / 15}); return new; end $$;
      create trigger slow before insert on outbox_events for each row execute function slow()`);
    const calls = listen(byKey);
    await Promise.all(range(20).map((n) => bus.publishAsync(new Placed(n))));
    await outbox.drain();
    expect(calls).toEqual(range(20));
  });

  test('a row that somebody has locked is reported', async () => {
    const database = await newDatabase();
    const sender = await replica(database, { consume: false });
    sender.listen();
    await sender.bus.publishAsync(new Placed());
    const locker = await sessionOf(database);
    await locker.query('begin; select from outbox_events for update');
    const { listen, errors } = await replica(database, { leaseMs: 600 });
    const calls = listen();
    await eventually(() => errors().length);
    await locker.query('commit');
    await eventually(() => calls.length);
    expect(errors()).toEqual([expect.stringMatching(/no progress.*lock/)]);
  });

  /** How many entries of a table's indexes, and rows of its scans, the work reads. */
  async function readsOf(
    database: TestDatabase,
    table: string,
    work: (app: Awaited<ReturnType<typeof replica>>) => Promise<unknown>,
  ) {
    const count = async () => {
      const [{ reads }] =
        await database.sql(`select seq_tup_read + (select sum(idx_tup_read) from pg_stat_user_indexes i where i.relid = t.relid) as reads
        from pg_stat_user_tables t where relid = '${table}'::regclass`);
      return Number(reads);
    };
    const before = await count();
    const app = await replica(database, { pool: { application_name: 'counted' }, pollMs: 1000 });
    await work(app);
    await app.outbox.close();
    // A session hands in its counts when it ends.
    await app.connection.end();
    await eventually(
      async () => !(await database.sql("select from pg_stat_activity where application_name = 'counted'")).length,
    );
    return (await count()) - before;
  }

  test("the events of one key do not each read all that somebody's old snapshot keeps", async () => {
    const database = await newDatabase();
    const sender = await replica(database, { consume: false });
    sender.listen(byKey);
    await (await sessionOf(database)).query('begin isolation level repeatable read; select 1');
    await publishAll(
      sender,
      range(1000).map((n) => new Placed(n)),
    );
    const reads = await readsOf(database, 'outbox_events', async ({ listen }) => {
      const calls = listen(byKey);
      await eventually(() => calls.length === 1000, 55_000);
      expect(calls).toEqual(range(1000));
    });
    expect(reads / 1000).toBeLessThan(600);
  });

  test("a replay, and a renamed handler that is idle, do not read another handler's dead letters", async () => {
    const database = await newDatabase();
    const old = await replica(database);
    old.listen({ name: 'old' });
    await old.outbox.drain();
    await old.outbox.close();
    await database.sql(`insert into outbox_dead (queue, type, id, payload, error)
      select case when n > 20000 then 'old' else 'other' end, 'test.unknown', n, '', '' from generate_series(1, 20300) n; analyze outbox_dead`);
    const reads = await readsOf(database, 'outbox_dead', async ({ outbox, listen }) => {
      listen({ formerNames: ['old'] });
      await outbox.drain();
      expect(await outbox.replayDeadLetters({ handler: 'h' })).toBe(300);
    });
    expect(reads).toBeLessThan(3000);
  });
});
