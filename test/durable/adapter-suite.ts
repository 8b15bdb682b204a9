// What every adapter promises, run on a real PostgreSQL with the real ORM.
import { setTimeout as sleep } from 'node:timers/promises';
import { HandlerFailed } from 'tsyringe-event-aggregator';
import { type Adapter, openOutbox, type OutboxOptions, postgresStore } from 'tsyringe-event-aggregator/durable';
import { afterCommit, unitOfWork } from 'tsyringe-event-aggregator/node';
import { deferred, rejection } from '../support/async.js';
import { fail, heard, Ping, rootOf } from '../support/bus.js';
import { byKey, deadLettersOf, Paid, Placed, range, rowCount, SHORT_MS } from './app.js';
import { afterTest, eventually, type TestDatabase } from './databases.js';

type Work = (tx: any) => Promise<any>;

/** One ORM, as an application uses it. */
export interface Orm {
  adapter(): Adapter<any>;
  transaction(work: Work, isSerializable?: true): Promise<any>;
  /** Each other way to open one: on the clients that are derived from this. */
  derived: ((work: Work) => Promise<any>)[];
  savepoint(tx: any, work: Work): Promise<any>;
  run(tx: any, sql: string): Promise<any[]>;
  /** The methods that the adapter wraps. */
  methods(): unknown[];
  close(): Promise<unknown>;
}

export const boom = new Error('boom');

export async function appOn<O extends Orm>(
  database: TestDatabase,
  connect: (url: string, schema: string) => O | Promise<O>,
  { schema = database.name, ...options }: OutboxOptions & { schema?: string } = {},
) {
  await database.sql('create table orders (n integer primary key)');
  const orm = await connect(database.url, database.name);
  afterTest(() => orm.close());
  const methods = orm.methods();
  const { bus } = rootOf();
  const failures = heard(bus, HandlerFailed);
  const store = postgresStore(database.connect(), { schema, adapter: orm.adapter() });
  const outbox = await openOutbox(bus, store, { pollMs: 20, types: [Paid], ...options });
  afterTest(() => outbox.close({ timeoutMs: 2000 }).catch(() => {}));
  const [handled, committed] = [[] as number[], [] as number[]];
  outbox.subscribe(Placed, ({ n }) => void handled.push(n), { name: 'h', ...byKey });
  bus.subscribe(Ping, ({ n }) => void committed.push(n), { schedule: afterCommit });
  const errors = () => failures.map(({ error }: any) => error.message);
  return {
    database,
    orm,
    bus,
    store,
    outbox,
    methods,
    errors,
    /** A write, a durable event and a call that waits for the commit. */
    async place(tx: any, n: number) {
      await orm.run(tx, `insert into orders values (${n})`);
      bus.publish(new Placed(n));
      bus.publish(new Ping(n));
    },
    /** Each of the three has taken effect for these numbers, and no others. */
    async expectPlaced(numbers: number[]) {
      await outbox.drain({ timeoutMs: 20_000 });
      const orders = (await database.sql('select n from orders order by n')).map(({ n }) => n);
      expect({ orders, handled, committed }).toEqual({
        orders: [...numbers].sort((a, b) => a - b),
        handled: numbers,
        committed: numbers,
      });
    },
    /** Gives one event to a `transactional` handler. */
    async handle(act: (attempt: number) => Promise<unknown>, more?: object) {
      const options = { name: 'step', transactional: true, backoffMs: 0, ...more };
      outbox.subscribe(Paid, (_, { attempt }) => act(attempt!), options);
      await bus.publishAsync(new Paid());
      await eventually(async () => !(await rowCount(database, "outbox_events where queue = 'step'")));
    },
  };
}

export function adapterSuite(
  newDatabase: () => Promise<TestDatabase>,
  connect: (url: string, schema: string) => Orm | Promise<Orm>,
) {
  const setUp = async (options?: Parameters<typeof appOn>[2]) => appOn(await newDatabase(), connect, options);

  test("an event exists if, and only if, the ORM's transaction commits, on derived clients too", async () => {
    const { orm, outbox, place, expectPlaced } = await setUp();
    const ways = [orm.transaction, ...orm.derived, (work: Work) => outbox.transaction(work)];
    for (const [n, transaction] of ways.entries()) {
      expect(await rejection(transaction((tx) => place(tx, -1).then(fail(boom))))).toBe(boom);
      const result = await transaction(async (tx) => {
        await place(tx, n);
        return [outbox.current() === tx, await outbox.transaction((inner) => inner === tx)];
      });
      expect(result).toEqual([true, true]);
    }
    await expectPlaced(range(ways.length));
  });

  test('concurrent transactions never mix', async () => {
    const { orm, outbox, database, place } = await setUp({ consume: false });
    await Promise.allSettled(
      range(20).map((n) => orm.transaction((tx) => place(tx, n).then(n % 2 ? fail(boom) : () => sleep(2)))),
    );
    await outbox.close();
    const stored = await database.sql("select payload::json #>> '{data,n}' as n from outbox_events");
    expect(new Set(stored.map(({ n }) => Number(n)))).toEqual(new Set(range(10).map((n) => n * 2)));
  });

  test('a transaction that sends nothing runs no statement of the outbox', async () => {
    const database = await newDatabase();
    let statements = 0;
    const { orm } = await appOn(database, async (url, schema) => {
      const real = await connect(url, schema);
      const adapter = real.adapter();
      const query: Adapter<any>['query'] = (...args) => (statements++, adapter.query(...args));
      return { ...real, adapter: () => ({ ...adapter, query }) };
    });
    const before = statements;
    await orm.transaction((tx) => orm.savepoint(tx, (inner) => orm.run(inner, 'insert into orders values (1)')));
    expect([before > 0, statements]).toEqual([true, before]);
  });

  test('a rollback to a savepoint takes back what was made since, and nothing earlier', async () => {
    const { orm, bus, outbox, place, expectPlaced } = await setUp();
    await outbox.publishLater(new Paid(), { id: 'kept', delayMs: 600_000 });
    await orm.transaction(async (tx) => {
      await place(tx, 1);
      await outbox.publishLater(new Paid(), { id: 'before', delayMs: 600_000 });
      const failing = orm.savepoint(tx, async (inner) => {
        await orm.savepoint(inner, (deepest) => place(deepest, 2));
        await outbox.publishLater(new Paid(), { id: 'inside', delayMs: 600_000 });
        expect(await outbox.cancel(Paid, 'kept')).toBe(true);
        bus.publish(new Placed(9, () => 'cannot be stored'));
        await orm.run(inner, 'insert into orders values (1)');
      });
      await rejection(failing);
      await orm.savepoint(tx, (inner) => place(inner, 3));
      await orm.run(tx, 'savepoint by_hand');
      await place(tx, 4);
      await orm.run(tx, 'rollback to savepoint by_hand');
    });
    await expectPlaced([1, 3]);
    const waiting = [];
    for (const id of ['kept', 'before', 'inside']) waiting.push(await outbox.cancel(Paid, id));
    expect(waiting).toEqual([true, true, false]);
  });

  test("the ORM's isolation level and its errors are as without the adapter", async () => {
    const { orm, outbox, place, expectPlaced } = await setUp();
    const level = async (tx: unknown) =>
      (await orm.run(tx, "select current_setting('transaction_isolation') as l"))[0].l;
    expect(await orm.transaction(async (tx) => (await place(tx, 1), level(tx)), true)).toBe('serializable');
    const twice = () => rejection(orm.transaction((tx) => place(tx, 1)));
    const adapted = await twice();
    await expectPlaced([1]);
    await outbox.close();
    const plain = await twice();
    expect([adapted.constructor, adapted.code]).toEqual([plain.constructor, plain.code]);
    expect(adapted.message).toMatch(/insert into orders|duplicate key/);
  });

  test('a failure at the commit, or one that was caught, leaves no event and runs no afterCommit call', async () => {
    const { orm, bus, database, place, expectPlaced } = await setUp();
    await database.sql('create table late (n integer unique deferrable initially deferred)');
    await rejection(orm.transaction((tx) => place(tx, 1).then(() => orm.run(tx, 'insert into late values (1), (1)'))));
    const divide = (tx: unknown) => orm.run(tx, 'select 1 / 0').catch(() => {});
    expect((await rejection(orm.transaction((tx) => place(tx, 2).then(() => divide(tx))))).message).toMatch(
      /rolled back/,
    );
    await orm.transaction((tx) => (bus.publish(new Ping(3)), divide(tx))).catch(() => {});
    await expectPlaced([]);
  });

  test('a unit of work may lie around it', async () => {
    const { orm, place, expectPlaced } = await setUp({ requireTransaction: true });
    await rejection(unitOfWork(() => orm.transaction((tx) => place(tx, 1).then(fail(boom)))));
    await unitOfWork(() => orm.transaction((tx) => place(tx, 2)));
    await expectPlaced([2]);
  });

  test("a transaction of the client inside another of the client's is its own, as the ORM means it", async () => {
    const { orm, place, expectPlaced } = await setUp();
    const outer = orm.transaction(async (tx) => {
      await place(tx, 1);
      await orm.transaction((inner) => place(inner, 2));
      throw boom;
    });
    expect(await rejection(outer)).toBe(boom);
    await expectPlaced([2]);
  });

  test('a transactional handler that fails first writes once, by current() or by any transaction of the client', async () => {
    const { orm, outbox, place, expectPlaced, handle, errors } = await setUp();
    const ways = [(work: Work) => work(outbox.current()), orm.transaction, ...orm.derived];
    await handle(async (attempt) => {
      for (const [n, way] of ways.entries()) await way((tx) => place(tx, n));
      if (attempt === 1) throw boom;
    });
    await expectPlaced(range(ways.length));
    expect(errors()).toEqual(['boom']);
  });

  test("inside the outbox's own, further transactions are savepoints that take turns", async () => {
    const { orm, outbox, place, expectPlaced } = await setUp();
    const step = (n: number) =>
      orm.transaction(async (tx) => {
        await place(tx, n);
        await orm.savepoint(tx, () => orm.transaction(() => place(outbox.current(), n + 10)));
        if (n === 2) throw boom;
      });
    const results = await outbox.transaction(() => Promise.allSettled([1, 2, 3].map(step)));
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
    await expect(outbox.transaction(() => orm.transaction((tx) => place(tx, 4), true))).rejects.toThrow(
      /isolation level 'serializable' inside one of the outbox that runs at 'read committed'/i,
    );
    await expectPlaced([1, 11, 3, 13]);
  });

  test("COMMIT is refused in the outbox's own, and the retry writes once", async () => {
    const { orm, outbox, place, expectPlaced, handle, errors } = await setUp();
    await handle(async (attempt) => {
      await place(outbox.current(), 1);
      if (attempt === 1) await orm.run(outbox.current(), 'commit').catch(() => {});
    });
    await expectPlaced([1]);
    expect(errors()).toEqual([expect.stringMatching(/COMMIT was refused/)]);
  });

  test("a ROLLBACK in the ORM's own leaves no event", async () => {
    const { orm, place, expectPlaced } = await setUp();
    await expect(orm.transaction((tx) => place(tx, 1).then(() => orm.run(tx, 'rollback')))).rejects.toThrow(
      /ended during its work/,
    );
    await expectPlaced([]);
  });

  test('a handler that times out is cancelled on the server, and can write nothing afterwards', async () => {
    const { orm, outbox, place, expectPlaced, handle } = await setUp();
    const late = deferred();
    let outcomes: PromiseSettledResult<unknown>[] = [];
    const act = async (attempt: number) => {
      const tx = outbox.current();
      await place(tx, 1);
      if (attempt > 1) return late.resolve();
      const write = (on: unknown) => orm.run(on, 'insert into orders values (2)');
      void late.promise.then(async () => (outcomes = await Promise.allSettled([write(tx), orm.transaction(write)])));
      await orm.run(tx, 'select pg_sleep(100)::text');
    };
    await handle(act, { timeoutMs: SHORT_MS, maxAttempts: 20 });
    await eventually(() => outcomes.length);
    expect([outcomes.map(({ status }) => status), await deadLettersOf(outbox)]).toEqual([['rejected', 'rejected'], []]);
    await expectPlaced([1]);
  });

  test('a schema and data that mean something to an ORM stay text', async () => {
    const text = `it's "a" $1 ? \\? :name; ✓`;
    const { orm, bus, outbox, errors } = await setUp({ schema: `${text}${Math.random()}` });
    const keys: string[] = [];
    const options = { name: 'step', transactional: true, dedupeMs: 1000, ...byKey };
    outbox.subscribe(Paid, ({ key }) => void keys.push(key), options);
    await orm.transaction(async () => bus.publish(new Paid(1, text)));
    await orm.transaction(() => outbox.publishLater(new Paid(2, text), { delayMs: 0, id: text }));
    await outbox.drain();
    expect([keys, errors()]).toEqual([[text, text], []]);
  });

  test('a client has one outbox at a time, and is as it was after close', async () => {
    const { orm, outbox, store, methods, database } = await setUp();
    expect(orm.methods()).not.toEqual(methods);
    const other = rootOf().bus;
    const again = postgresStore(database.connect(), { schema: database.name, adapter: orm.adapter() });
    await expect(openOutbox(other, again)).rejects.toThrow(/client has an outbox already/);
    await outbox.close();
    expect(orm.methods()).toEqual(methods);
    const reopened = await openOutbox(other, store);
    afterTest(() => reopened.close());
    expect(await orm.transaction(async (tx) => reopened.current() === tx)).toBe(true);
  });

  test('a client on another database than the pool is refused', async () => {
    const database = await newDatabase();
    await database.sql(`create database ${database.name}`);
    const orm = await connect(database.url.replace('/postgres?', `/${database.name}?`), database.name);
    afterTest(() => orm.close());
    const methods = orm.methods();
    await expect(
      openOutbox(rootOf().bus, postgresStore(database.connect(), { schema: database.name, adapter: orm.adapter() })),
    ).rejects.toThrow(`client is on the database '${database.name}', and the pool on 'postgres'`);
    expect(orm.methods()).toEqual(methods);
  });
}
