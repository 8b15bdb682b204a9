// The statements that a transaction's work runs on the driver's own connection.
import { drizzle } from 'drizzle-orm/node-postgres';
import fc from 'fast-check';
import { Kysely, PostgresDialect, sql as kyselySql } from 'kysely';
import { afterCommit, unitOfWork } from 'tsyringe-event-aggregator/node';
import { rejection } from '../support/async.js';
import { fail, Ping } from '../support/bus.js';
import { byKey, deadLettersOf, emptied, Paid, Placed, replica } from './app.js';
import { afterTest, describeEachStore, describeWithPostgres, newSqlite, sql, type TestDatabase } from './databases.js';

const boom = new Error('boom');

async function appOn(database: TestDatabase) {
  const app = await replica(database, { types: [Paid] });
  await database.sql('create table orders (n integer)');
  const [handled, committed] = [app.listen(byKey), [] as number[]];
  app.bus.subscribe(Ping, ({ n }) => void committed.push(n), { schedule: afterCommit });
  return {
    ...app,
    database,
    async place(tx: unknown, n: number) {
      await sql(tx, `insert into orders values (${n})`);
      app.bus.publish(new Placed(n));
      app.bus.publish(new Ping(n));
    },
    /** Gives the orders since the last call, which must be the events and the afterCommit calls too. */
    async placed() {
      await app.outbox.drain();
      const orders = (await database.sql('select n from orders order by n')).map(({ n }) => n);
      await database.sql('delete from orders');
      expect([handled.splice(0), committed.splice(0)]).toEqual([orders, orders]);
      return orders;
    },
    /** Gives one event to a `transactional` handler. */
    async handle(act: (tx: any, attempt: number) => unknown) {
      app.listen({ name: 'step', transactional: true }, (_, { attempt }) => act(app.outbox.current(), attempt), Paid);
      await app.bus.publishAsync(new Paid());
      await emptied(database);
    },
  };
}

describeEachStore((newDatabase) => {
  const setUp = async () => appOn(await newDatabase());

  test('events, timers and afterCommit calls follow the rows through any program of savepoints', async () => {
    const { outbox, database, place, placed } = await setUp();
    await database.sql('create table timers (id text)');
    const name = fc.constantFrom('a', 'b', 'c');
    const verbs = ['place', 'place', 'savepoint', 'savepoint', 'rollback', 'rollback', 'release', 'later', 'cancel'];
    const program = fc.array(fc.tuple(fc.constantFrom(...verbs), name), { minLength: 8, maxLength: 25 });
    let [serial, takenBack] = [0, 0];

    // The model is the database: each step writes a plain row beside what it asks of the outbox.
    async function play(steps: [string, string][], commits: boolean) {
      const first = serial;
      const work = async (tx: unknown) => {
        const open: string[] = [];
        for (const [verb, id] of steps) {
          const at = open.lastIndexOf(id);
          if (verb === 'place') await place(tx, ++serial);
          else if (verb === 'savepoint') await sql(tx, `savepoint ${id}`).then(() => open.push(id));
          else if (verb === 'rollback' && at >= 0) await sql(tx, `rollback to ${id}`).then(() => open.splice(at + 1));
          else if (verb === 'release' && at >= 0) await sql(tx, `release ${id}`).then(() => open.splice(at));
          else if (verb === 'later') {
            await sql(tx, `insert into timers values ('${id}')`);
            await outbox.publishLater(new Paid(), { id, delayMs: 3_600_000 });
          } else if (verb === 'cancel') {
            const waits = (await sql(tx, `select 1 as one from timers where id = '${id}'`)).length > 0;
            await sql(tx, `delete from timers where id = '${id}'`);
            expect(await outbox.cancel(Paid, id)).toBe(waits);
          }
        }
        if (!commits) throw boom;
      };
      await outbox.transaction(work).catch((error) => expect([error, commits]).toEqual([boom, false]));
      const { length } = await placed();
      if (commits) takenBack += serial - first - length;
      // A timer's row has the caller's id, and after that one for its own firing.
      const timers = await database.sql('select id from outbox_events order by id');
      expect(timers.map(({ id }) => ({ id: id.replace(/@[\w-]{36}$/, '') }))).toEqual(
        await database.sql('select distinct id from timers order by id'),
      );
    }

    await fc.assert(fc.asyncProperty(program, fc.nat(4).map(Boolean), play), {
      seed: Number(process.env.OUTBOX_SEED ?? 13),
      numRuns: Number(process.env.OUTBOX_PROGRAMS ?? 40),
      endOnFailure: true,
    });
    expect(takenBack).toBeGreaterThan(0);
  }, 600_000);

  test('a savepoint is known in any spelling, and a failure that it takes back is forgiven', async () => {
    const { bus, outbox, place, placed } = await setUp();
    await outbox.transaction(async (tx) => {
      await place(tx, 1);
      await sql(tx, '/* why */ -- not\n SAVEPOINT "my point";');
      await unitOfWork(async () => {
        await place(tx, 2);
        bus.publish(new Placed(3, null));
        await outbox.transaction(fail(boom)).catch(() => {});
        await sql(tx, 'Rollback Transaction To Savepoint "my point"');
      });
      await place(tx, 4);
    });
    expect(await placed()).toEqual([1, 4]);
  });

  test('a cancellation that was not awaited belongs to where it was called', async () => {
    const { outbox } = await setUp();
    for (const id of ['a', 'b']) await outbox.publishLater(new Paid(), { id, delayMs: 600_000 });
    await outbox.transaction(async (tx) => {
      void outbox.cancel(Paid, 'a');
      await sql(tx, 'savepoint s');
      await outbox.cancel(Paid, 'b');
      await sql(tx, 'rollback to s');
    });
    expect([await outbox.cancel(Paid, 'a'), await outbox.cancel(Paid, 'b')]).toEqual([false, true]);
  });

  test("a handler's BEGIN, COMMIT and ROLLBACK are a savepoint, so its retry writes once", async () => {
    const { place, placed, handle, errors } = await setUp();
    await handle(async (tx, attempt) => {
      for (const [n, ending] of ['commit', 'rollback', 'END;'].entries()) {
        await sql(tx, 'begin');
        await place(tx, n);
        await sql(tx, ending);
      }
      if (attempt === 1) throw boom;
    });
    expect([await placed(), errors()]).toEqual([[0, 2], ['boom']]);
  });

  test.each([['commit'], ['rollback'], ['begin', 'begin'], ['begin; select 1; commit']])(
    '%s … is refused before it runs, even if the error is caught',
    async (...statements) => {
      const { outbox, place, placed } = await setUp();
      const work = async (tx: unknown) => {
        await place(tx, 1);
        for (const each of statements) await sql(tx, each).catch(() => {});
      };
      await expect(outbox.transaction(work)).rejects.toThrow(/was refused inside a transaction of the outbox/);
      expect(await placed()).toEqual([]);
    },
  );

  test.each([
    ['commit', 'returns'],
    ['commit', 'throws'],
    ['commit; begin', 'returns'],
  ])('a handler that hides "%s" in a statement, and %s, is a dead letter at once', async (ending, how) => {
    const { outbox, database, handle } = await setUp();
    await handle(async (tx) => {
      await sql(tx, `insert into orders values (1); ${ending}`);
      if (how === 'throws') throw boom;
    });
    expect([await database.sql('select n from orders'), await deadLettersOf(outbox)]).toMatchObject([
      [{ n: 1 }],
      [{ error: expect.stringMatching(/ended during its work/) }],
    ]);
  });

  test("a failure to store a handler's event is no early ending, and is tried again", async () => {
    const { bus, database, handle, errors } = await setUp();
    await database.sql("create unique index refusing on outbox_events (id) where queue = 'h'");
    await handle((_, attempt) => {
      for (const id of ['1', `${attempt}`]) bus.publish(new Placed(), { id });
    });
    expect([errors(), await database.sql('select 1 from outbox_dead')]).toEqual([
      [expect.stringMatching(/unique/i)],
      [],
    ]);
  });
});

test("on SQLite, prepared statements and the driver's own transaction() count too", async () => {
  const { bus, outbox, placed } = await appOn(newSqlite());
  await outbox.transaction((tx) => {
    const place = (n: number) => {
      tx.prepare('insert into orders values (?)').run(n);
      for (const Type of [Placed, Ping]) bus.publish(new Type(n));
      if (n === 3) throw boom;
    };
    tx.prepare('begin immediate').run();
    place(1);
    tx.prepare('rollback').run();
    // node:sqlite has none.
    if (!tx.transaction) return place(2);
    tx.transaction(place).immediate(2);
    expect(() => tx.transaction(place)(3)).toThrow(boom);
  });
  expect(await placed()).toEqual([2]);
});

describeWithPostgres('on pg', (newDatabase) => {
  const setUp = async () => appOn(await newDatabase());

  async function withClient() {
    const app = await setUp();
    const client = await app.connection.connect();
    afterTest(() => client.release(true));
    return { ...app, client };
  }

  test('a repository may open a transaction of Drizzle or Kysely on current()', async () => {
    const { database, handle, errors } = await setUp();
    await handle(async (tx, attempt) => {
      await drizzle(tx).transaction((inner) => inner.execute('insert into orders values (1)'));
      const pool: any = { connect: async () => tx };
      await new Kysely({ dialect: new PostgresDialect({ pool }) })
        .transaction()
        .setIsolationLevel('read committed')
        .execute((inner) => kyselySql`insert into orders values (2)`.execute(inner));
      if (attempt < 3) throw boom;
    });
    expect([await database.sql('select n from orders'), errors()]).toEqual([
      [{ n: 1 }, { n: 2 }],
      ['boom', 'boom'],
    ]);
  });

  test('a BEGIN that asks for another isolation level is refused', async () => {
    const { outbox } = await setUp();
    await expect(outbox.transaction((tx) => tx.query('begin isolation level serializable'))).rejects.toThrow(
      /isolation level 'serializable'/,
    );
  });

  test('savepoints count inside within, also one from before it, and the client is left as it was', async () => {
    const { outbox, client, place, placed } = await withClient();
    await unitOfWork(async () => {
      await client.query('begin; savepoint earlier');
      await outbox.within(client, async () => {
        await place(client, 1);
        await client.query('rollback to earlier');
        await place(outbox.current(), 2);
        await new Promise((resolve) => client.query({ text: 'savepoint s' }, resolve));
        await place(client, 3);
        await client.query('rollback to s');
      });
      await client.query('commit');
    });
    expect([await placed(), Object.hasOwn(client, 'query')]).toEqual([[2], false]);
  });

  const executors = {
    'a client': (client: any) => client,
    'any executor': (client: any) => ({ query: (text: string, values: string[]) => client.query(text, values) }),
  };

  describe.each(Object.entries(executors))('within, on %s,', (_, executorOf) => {
    test('is refused outside a transaction, before its work runs', async () => {
      const { outbox, client } = await withClient();
      await expect(outbox.within(executorOf(client), fail(boom))).rejects.toThrow(/not in a transaction/);
    });

    test('stores nothing if its work rolls back', async () => {
      const { outbox, client, place, placed } = await withClient();
      await client.query('begin');
      const work = () => place(client, 1).then(() => client.query('rollback'));
      await expect(unitOfWork(() => outbox.within(executorOf(client), work))).rejects.toThrow(/ended during its work/);
      expect(await placed()).toEqual([]);
    });
  });

  test("a COMMIT in within's work cannot leave its events behind", async () => {
    const { outbox, client, place, placed } = await withClient();
    await client.query('begin');
    const work = () => place(client, 1).then(() => client.query('commit'));
    await expect(unitOfWork(() => outbox.within(client, work))).rejects.toThrow(/COMMIT came before the events/);
    expect([await placed(), client.getTransactionStatus()]).toEqual([[], 'I']);
  });

  test('inside within on an executor, current() says that it has no client, and a nested transaction joins', async () => {
    const { bus, outbox, client, database } = await withClient();
    await client.query('begin');
    const used = outbox.within(executors['any executor'](client), async () => {
      expect(() => outbox.current()).toThrow(/has none to give/);
      await outbox.transaction(() => bus.publish(new Placed()));
      await outbox.transaction((tx) => tx.query('select $1, $2', [1, 2]));
    });
    expect((await rejection(used)).message).toMatch(/has none to give/);
    await client.query('rollback');
    expect(await database.sql('select 1 from outbox_events')).toEqual([]);
  });
});
