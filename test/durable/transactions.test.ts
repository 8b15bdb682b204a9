import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { injectable } from 'tsyringe';
import { PublishError, Subscribe } from 'tsyringe-event-aggregator';
import { Durable } from 'tsyringe-event-aggregator/durable';
import { afterCommit } from 'tsyringe-event-aggregator/node';
import { Message } from 'tsyringe-event-aggregator/remote';
import { z } from 'zod';
import { deferred, isPending, rejection, turn } from '../support/async.js';
import { fail, heard, never, Ping, scopeOf } from '../support/bus.js';
import { byKey, Paid, Placed, publishAll, range, replica, rowCount } from './app.js';
import { describeEachStore, eventually, sql } from './databases.js';

const boom = new Error('boom');
const verbs = ['publish', 'publishAsync', 'enqueue'] as const;

describeEachStore((newDatabase) => {
  async function setUp(options?: Parameters<typeof replica>[1]) {
    const database = await newDatabase();
    const app = await replica(database, options);
    await database.sql('create table orders (n integer)');
    return { ...app, database, orders: () => rowCount(database, 'orders') };
  }

  describe('in a transaction', () => {
    test.each(verbs)('%s stores the event if, and only if, the work commits', async (verb) => {
      const { bus, outbox, listen, orders, errors } = await setUp();
      const [calls, ordinary] = [listen(), heard(bus, Placed)];
      const place = (n: number) => async (tx: unknown) => {
        await sql(tx, `insert into orders values (${n})`);
        await bus[verb](new Placed(n));
        await turn();
        expect(calls).toEqual([]);
        if (n === 1) throw boom;
        return 'placed';
      };
      expect(await rejection(outbox.transaction(place(1)))).toBe(boom);
      expect(await outbox.transaction(place(2))).toBe('placed');
      await outbox.drain();
      expect([calls, await orders(), ordinary.length, errors()]).toEqual([[2], 1, 2, []]);
    });

    test('events keep the order of the calls, whatever their verb, scope and middleware', async () => {
      const { bus, container, outbox, listen } = await setUp();
      const calls = listen(byKey);
      const second = deferred();
      bus.use({
        async send({ message }: any, next) {
          if (message.n === 0) await second.promise;
          if (message.n === 3) second.resolve();
          return next();
        },
      });
      await outbox.transaction(() => {
        bus.publish(new Placed(0));
        bus.enqueue(new Placed(1));
        void scopeOf(container).bus.publishAsync(new Placed(2));
        bus.createScope().publish(new Placed(3));
      });
      await outbox.drain();
      expect(calls).toEqual([0, 1, 2, 3]);
    });

    test('middleware may stop an event, lose the async context, or call twice', async () => {
      const { bus, outbox, listen } = await setUp();
      const calls = listen(byKey);
      const elsewhere = AsyncLocalStorage.snapshot();
      bus.use({
        async send({ message: { n } }: any, next) {
          await turn();
          if (n === 2) await next();
          return n === 0 ? undefined : elsewhere(next);
        },
      });
      await rejection(outbox.transaction(() => bus.publishAsync(new Placed(9)).then(fail(boom))));
      await publishAll(
        { bus, outbox },
        range(3).map((n) => new Placed(n)),
      );
      await outbox.drain();
      expect(calls).toEqual([1, 2]);
    });

    test('middleware may open the transaction', async () => {
      const { bus, outbox, listen } = await setUp();
      const calls = listen();
      bus.use({ send: (_, next) => outbox.transaction(next) });
      bus.subscribe(Placed, ({ n }) => (n === 1 ? Promise.reject(boom) : undefined));
      await rejection(bus.publishAsync(new Placed(1)));
      await bus.publishAsync(new Placed(2));
      await outbox.drain();
      expect(calls).toEqual([2]);
    });

    test('the commit waits for no queue, suspension or handler', async () => {
      const { bus, outbox, listen } = await setUp();
      const calls = listen(byKey, undefined, [Placed, Paid]);
      bus.subscribe(Placed, never);
      bus.suspend({ only: [Paid] });
      await outbox.transaction(() => {
        bus.enqueue(new Placed(0));
        bus.enqueue(new Placed(1));
        bus.publish(new Paid(2));
        void bus.publishAsync(new Placed(3));
      });
      await outbox.drain();
      expect(calls).toEqual([0, 1, 2, 3]);
    });

    test.each(['inside', 'outside'])(
      'discard, drop and a veto withdraw an event %s one, and stopPropagation does not',
      async (where) => {
        const { bus, outbox, listen } = await setUp();
        const calls = listen(byKey);
        bus.subscribe(
          Placed,
          ({ n }, context) => (n === 3 ? context.stopPropagation() : n === 2 ? turn().then(fail(boom)) : undefined),
          { priority: 5 },
        );
        const work = async () => {
          const held = bus.suspend();
          bus.publish(new Placed(0));
          held.discard();
          const dropping = bus.suspend({ drop: true });
          bus.enqueue(new Placed(1));
          dropping.resume();
          await rejection(bus.publishAsync(new Placed(2), { stopOnError: true }));
          await bus.publishAsync(new Placed(3));
          await bus.publishAsync(new Placed(4), { stopOnError: true });
        };
        await (where === 'inside' ? outbox.transaction(work) : work());
        await outbox.drain();
        expect(calls).toEqual([3, 4]);
      },
    );

    test('a nested one joins, is waited for, and fails the outermost even if its error is caught', async () => {
      const { bus, outbox, listen, orders } = await setUp();
      const calls = listen();
      await outbox.transaction((outer) => {
        void outbox.transaction(async (inner) => {
          await turn();
          expect([inner, outbox.current()].every((each) => each === outer)).toBe(true);
          bus.publish(new Placed(1));
        });
      });
      const failing = outbox.transaction(async (tx) => {
        await sql(tx, 'insert into orders values (2)');
        bus.publish(new Placed(2));
        await outbox.transaction(fail(boom)).catch(() => {});
      });
      expect(await rejection(failing)).toBe(boom);
      await outbox.drain();
      expect([calls, await orders(), outbox.current()]).toEqual([[1], 0, undefined]);
    });

    @Message('test.checked', { schema: z.object({ n: z.number().positive() }) })
    class Checked {
      constructor(readonly n: number) {}
    }
    @Message('test.slowly-checked', { schema: z.object({ n: z.number().refine(async (n) => n > 0) }) })
    class SlowlyChecked {
      constructor(readonly n: number) {}
    }
    class Unnamed extends Placed {}
    const unstorable: [string, object, object, RegExp][] = [
      ['a filter that throws', { filter: fail(boom) }, new Placed(), /boom/],
      ['a filter that gives a promise', { filter: async () => true }, new Placed(), /returned a promise/],
      ['a missing key', byKey, new Placed(0, null), /key of 'h' is null/],
      ['a function in the data', {}, new Placed(0, () => {}), /Placed.key cannot cross/],
      ['a subclass without a name', {}, new Unnamed(), /give it a @Message name, and list it in `types`/],
      ['data that fails its schema', {}, new Checked(-1), /fails its schema/],
      ['data that fails an async schema', {}, new SlowlyChecked(-1), /fails its schema/],
    ];

    test.each(unstorable)(
      '%s rolls it back; outside one it is the failure of that handler',
      async (_, options, event, text) => {
        const { bus, outbox, listen, orders, errors, database } = await setUp();
        const calls = listen(options, undefined, [Placed, Checked, SlowlyChecked]);
        const error = await rejection(
          outbox.transaction(async (tx) => {
            await sql(tx, 'insert into orders values (1)');
            bus.publish(event);
          }),
        );
        expect([error.message, await orders(), errors()]).toEqual([expect.stringMatching(text), 0, []]);

        const awaited = await rejection(bus.publishAsync(event));
        expect(awaited).toBeInstanceOf(PublishError);
        expect(awaited.failures).toEqual([
          { handler: 'h', error: expect.objectContaining({ message: error.message }) },
        ]);
        bus.publish(event);
        await bus.drain();
        expect([errors(), await rowCount(database), calls]).toEqual([[error.message], 0, []]);
      },
    );

    test('a nested one that starts after the rollback does not commit by itself', async () => {
      const { bus, outbox, database } = await setUp();
      const slow = deferred();
      let late!: Promise<unknown>;
      const work = () => {
        late = slow.promise.then(() => outbox.transaction(() => bus.publish(new Placed())));
        throw boom;
      };
      expect(await rejection(outbox.transaction(work))).toBe(boom);
      slow.resolve();
      await expect(late).rejects.toThrow(/came after its transaction had failed/);
      expect(await rowCount(database)).toBe(0);
    });

    test('middleware that opens one around a transactional handler, on the only connection, is told so', async () => {
      const { bus, outbox, listen, errors } = await replica(await newDatabase(), { pool: { max: 1 } });
      bus.use({ deliver: (_, next) => outbox.transaction(() => next()) });
      listen({ transactional: true, maxAttempts: 1 });
      await bus.publishAsync(new Placed());
      await outbox.drain();
      expect(errors()).toEqual([expect.stringMatching(/middleware has opened one around it/)]);
    });

    test('it is a unit of work', async () => {
      const { bus, outbox } = await setUp();
      const seen: unknown[] = [];
      bus.subscribe(Ping, ({ n }) => void seen.push([n, outbox.current()]), { schedule: afterCommit });
      await rejection(outbox.transaction(() => (bus.publish(new Ping(1)), fail(boom)())));
      await outbox.transaction(() => (bus.publish(new Ping(2)), expect(seen).toEqual([])));
      await bus.drain();
      expect(seen).toEqual([[2, undefined]]);
    });

    test('concurrent ones never mix', async () => {
      const { bus, outbox, listen } = await setUp();
      const calls = listen();
      const place = async (n: number) => {
        await turn();
        bus.publish(new Placed(n));
        await turn();
        if (n % 2) throw boom;
      };
      await Promise.allSettled(range(30).map((n) => outbox.transaction(() => place(n))));
      await outbox.drain();
      expect(new Set(calls)).toEqual(new Set(range(15).map((n) => n * 2)));
    });

    test('its connection throws once it has ended', async () => {
      const { outbox, database, orders } = await setUp();
      const [tx, statement] = await outbox.transaction((tx) => [tx, tx.prepare?.('insert into orders values (1)')]);
      await expect(sql(tx, 'insert into orders values (1)')).rejects.toThrow(/transaction that has ended/);
      if (database.kind === 'sqlite') expect(() => statement.run()).toThrow(/transaction that has ended/);
      expect(await orders()).toBe(0);
    });

    test('work that rolls back by hand stores nothing', async () => {
      const { bus, outbox, listen, database } = await setUp({ consume: false });
      listen();
      const error = await rejection(outbox.transaction((tx) => (bus.publish(new Placed()), sql(tx, 'rollback'))));
      expect([error.message, await rowCount(database)]).toEqual([expect.stringMatching(/were not stored/), 0]);
    });

    test('status works inside it, and drain and close refuse to wait for it', async () => {
      const { outbox } = await setUp({ pool: { max: 1 } });
      await outbox.transaction(async () => {
        expect(await outbox.status()).toEqual([]);
        await expect(outbox.drain()).rejects.toThrow(/inside a transaction/);
        await expect(outbox.close()).rejects.toThrow(/inside a transaction/);
      });
    });

    test('many events go in, in order', async () => {
      const app = await setUp({ consume: false });
      app.listen(byKey);
      await publishAll(
        app,
        range(2500).map((n) => new Placed(n)),
      );
      const rows = await app.database.sql('select payload from outbox_events order by seq');
      expect(rows.map(({ payload }) => JSON.parse(payload).data.n)).toEqual(range(2500));
    });
  });

  describe('outside a transaction', () => {
    test('publishAsync resolves when the event is stored, and bus.drain waits for publish', async () => {
      const { bus, listen, database } = await setUp({ consume: false });
      listen();
      await bus.publishAsync(new Placed(0));
      expect(await rowCount(database)).toBe(1);
      for (const n of range(1500)) bus.publish(new Placed(n + 1));
      await bus.drain();
      const rows = await database.sql('select payload from outbox_events order by seq');
      expect(rows.map(({ payload }) => JSON.parse(payload).data.n)).toEqual(range(1501));
    });

    test('a failure to store is reported, or given to the sender beside those of other handlers', async () => {
      const { bus, outbox, listen, database, failures } = await setUp({ consume: false });
      listen();
      await outbox.drain();
      await database.sql('drop table outbox_events');
      bus.publish(new Placed(), { id: 'one' });
      await bus.drain();
      expect(failures).toMatchObject([
        { handler: 'h', id: 'one', error: { message: expect.stringMatching(/outbox_events/) } },
      ]);
      bus.subscribe(Placed, fail(boom), { name: 'plain' });
      expect((await rejection(bus.publishAsync(new Placed()))).failures).toMatchObject([
        { handler: 'h' },
        { handler: 'plain' },
      ]);
    });

    test('a send that outlives a commit is stored by itself, and one that outlives a rollback is reported', async () => {
      const { bus, outbox, listen, errors } = await setUp();
      const calls = listen();
      const timer = deferred();
      const later = (n: number) => void timer.promise.then(() => bus.publish(new Placed(n)));
      await outbox.transaction(() => later(1));
      await rejection(outbox.transaction(() => (later(2), fail(boom)())));
      timer.resolve();
      await eventually(() => errors().length);
      await outbox.drain();
      expect([calls, errors()]).toEqual([[1], [expect.stringMatching(/Placed came after its transaction had failed/)]]);
    });

    test('a listed class that a transaction builds does not belong to it', async () => {
      const timer = deferred();
      @injectable()
      class Ticker {
        constructor() {
          void timer.promise.then(() => app.bus.publish(new Placed(7)));
        }
        @Subscribe(Ping) ping() {}
      }
      const app = await setUp({ subscribers: [Ticker] });
      const calls = app.listen();
      await rejection(app.outbox.transaction(() => (app.bus.publish(new Ping()), fail(boom)())));
      timer.resolve();
      await eventually(() => calls.length);
      expect(app.errors()).toEqual([]);
    });

    test('what a disposer sends is stored, while the container is being disposed', async () => {
      @injectable()
      class Mail {
        @Durable(Placed, { name: 'mail' }) confirm() {}
      }
      class Flusher {
        async dispose() {
          await turn();
          await app.bus.publishAsync(new Placed());
        }
      }
      const app = await setUp({ subscribers: [Mail], consume: false });
      app.container.resolve(Flusher);
      await app.container.dispose();
      await app.outbox.close();
      expect([await rowCount(app.database), app.errors()]).toEqual([1, []]);
    });

    test('close waits for an open transaction, and then nothing more is taken', async () => {
      const { bus, outbox, listen, database, errors } = await setUp({ consume: false });
      listen();
      const gate = deferred();
      const working = outbox.transaction(() => gate.promise.then(() => bus.publish(new Placed())));
      const closing = outbox.close();
      expect(await isPending(closing)).toBe(true);
      gate.resolve();
      await Promise.all([working, closing]);
      expect(() => bus.publish(new Placed())).toThrow(/outbox is closed.*openOutbox/);
      expect([await rowCount(database), errors()]).toEqual([1, []]);
      await expect(outbox.transaction(() => {})).rejects.toThrow(/closed/);
    });
  });
});
