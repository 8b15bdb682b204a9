// What a durable handler, or a delayed event, sends in its turn.
import 'reflect-metadata';
import { injectable } from 'tsyringe';
import { Durable } from 'tsyringe-event-aggregator/durable';
import { bridge, type Packet } from 'tsyringe-event-aggregator/remote';
import { deferred, isPending, turn } from '../support/async.js';
import { deadLettersOf, emptied, Paid, Placed, range, replica, rowCount, sorted } from './app.js';
import { afterTest, eventually } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const followUps = { name: 'follow-up' };

describeEachStoreAndMemory((newDatabase, _server, testOnSql) => {
  describe('at a restart with a backlog', () => {
    /** Three rows and a delayed event are due. Their follow-ups have a handler that has not subscribed yet. */
    async function restart() {
      const database = await newDatabase();
      const before = await replica(database, { consume: false });
      before.listen();
      before.listen(followUps, undefined, Paid);
      for (const n of range(3)) await before.bus.publishAsync(new Placed(n));
      await before.outbox.publishLater(new Paid(3), { delayMs: 0 });
      await before.outbox.close();
      const app = await replica(database, { types: [Paid] });
      app.listen({ transactional: true }, ({ n }) => app.bus.publish(new Paid(n)));
      // The rest of the start-up, which is time enough for a worker to have begun.
      for (const _ of range(30)) await app.outbox.transaction(turn);
      return { ...app, database };
    }

    test('a function that subscribes later in the start-up misses nothing', async () => {
      const { listen, database, errors } = await restart();
      const calls = listen(followUps, undefined, Paid);
      await emptied(database);
      expect([sorted(calls), errors()]).toEqual([range(4), []]);
    });

    test('nor does a relay that is linked later', async () => {
      const { bus, outbox, database, errors } = await restart();
      const sent: number[] = [];
      const publish = ({ payload }: Packet) => void sent.push(JSON.parse(payload).data.n);
      const done = async () => undefined;
      const transport = { open: async () => ({ publish, request: done, stopReceiving: done, close: done }) };
      afterTest((await bridge(bus, outbox.relay(transport, followUps), { send: [Paid] })).close);
      await emptied(database);
      expect([sorted(sent), errors()]).toEqual([range(4), []]);
    });

    test('nothing is lost if the start-up fails, and closes the outbox', async () => {
      const { outbox, database, errors } = await restart();
      await outbox.close();
      expect([await rowCount(database, 'outbox_events where attempts = 0 and lease is null'), errors()]).toEqual([
        4,
        [],
      ]);
    });

    test('one that never comes collects its rows, and holds up no other', async () => {
      const { outbox, database, errors } = await restart();
      await outbox.drain();
      expect([await rowCount(database, "outbox_events where queue = 'follow-up'"), errors()]).toEqual([4, []]);
      expect([await outbox.retire('follow-up'), await rowCount(database)]).toEqual([4, 0]);
    });

    test('a method that was removed is not waited for', async () => {
      @injectable()
      class Removed {
        @Durable(Paid, { name: 'removed' })
        hear() {}
      }
      const database = await newDatabase();
      await (await replica(database, { subscribers: [Removed] })).outbox.close();
      const { bus, listen, errors } = await replica(database);
      const calls = listen();
      await bus.publishAsync(new Placed());
      await eventually(() => calls.length);
      expect(errors()).toEqual([]);
    });
  });

  test.each(['publish', 'enqueue'] as const)(
    'a row stays, and close waits, while async middleware holds what its handler sent by %s',
    async (verb) => {
      const database = await newDatabase();
      const { bus, outbox, listen, errors } = await replica(database);
      const gate = deferred();
      bus.use({ send: ({ message }, next) => (message instanceof Paid ? gate.promise.then(next) : next()) });
      const calls = listen({}, ({ n }) => n === 0 && bus[verb](new Paid()));
      listen(followUps, undefined, Paid);
      await bus.publishAsync(new Placed(0));
      await eventually(() => calls.length);
      // A later row has been acknowledged, so the first would have been.
      await bus.publishAsync(new Placed(1));
      await eventually(async () => calls.length === 2 && (await rowCount(database)) < 2);
      expect(await rowCount(database)).toBe(1);
      const closing = outbox.close();
      expect(await isPending(closing)).toBe(true);
      gate.resolve();
      await closing;
      expect([await database.sql('select queue from outbox_events'), errors()]).toEqual([[{ queue: 'follow-up' }], []]);
    },
  );

  test("close waits for the application's own event in async middleware, and for none that is not durable", async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database, { consume: false });
    const [gate, later] = [deferred(), deferred()];
    bus.use({ send: ({ message }, next) => (message instanceof Placed ? gate : later).promise.then(next) });
    listen();
    bus.publish(new Placed());
    bus.publish(new Paid());
    const closing = outbox.close();
    await rowCount(database);
    expect(await isPending(closing)).toBe(true);
    gate.resolve();
    await closing;
    later.resolve();
    expect(await rowCount(database)).toBe(1);
  });

  testOnSql(
    'an event that the database refuses fails the attempt, unless the handler awaited it and let it go',
    async () => {
      const database = await newDatabase();
      const { bus, outbox, listen } = await replica(database);
      await database.sql("create unique index refusing on outbox_events (id) where queue = 'follow-up'");
      const [gate, sameId] = [deferred(), { id: 'taken' }];
      listen({ maxAttempts: 1, concurrency: 1 }, ({ n }) =>
        n ? bus.publishAsync(new Paid(), sameId).catch(() => {}) : bus.publish(new Paid(), sameId),
      );
      listen(followUps, () => gate.promise, Paid);
      await bus.publishAsync(new Paid(), sameId);
      await outbox.transaction(() => range(2).forEach((n) => bus.publish(new Placed(n), { id: `${n}` })));
      await eventually(async () => (await rowCount(database)) === 1);
      gate.resolve();
      await outbox.drain();
      expect(await deadLettersOf(outbox)).toMatchObject([{ id: '0', error: expect.stringMatching(/unique/i) }]);
    },
  );

  test("another handler's broken key reruns neither the sender nor the others", async () => {
    const { bus, outbox, listen, errors } = await replica(await newDatabase());
    const senders = listen({}, () => bus.publish(new Paid(1, {})));
    const others = listen(followUps, undefined, Paid);
    listen({ name: 'broken', key: ({ key }) => key }, undefined, Paid);
    await bus.publishAsync(new Placed());
    await outbox.drain();
    expect([senders, others, errors()]).toEqual([[0], [1], [expect.stringMatching(/The key of 'broken'/)]]);
  });
});
