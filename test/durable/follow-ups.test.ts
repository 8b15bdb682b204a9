// What a durable handler, or a delayed event, sends in its turn.
import { bridge, type Packet } from 'tsyringe-event-aggregator/remote';
import { deferred, isPending } from '../support/async.js';
import { deadLettersOf, emptied, Paid, Placed, range, replica, rowCount } from './app.js';
import { afterTest, describeEachStore, eventually } from './databases.js';

const followUps = { name: 'follow-up' };

describeEachStore((newDatabase) => {
  describe.each([false, true])('with transactional: %s', (transactional) => {
    /** A restart with three rows waiting, whose handler has run before that of its follow-ups is there. */
    async function restart() {
      const database = await newDatabase();
      const before = await replica(database, { consume: false });
      before.listen();
      before.listen(followUps, undefined, Paid);
      for (const n of range(3)) await before.bus.publishAsync(new Placed(n));
      await before.outbox.close();
      const app = await replica(database);
      const options = { transactional, concurrency: 1 };
      const calls = app.listen(options, ({ n }) => app.bus.publish(new Paid(n)));
      await eventually(() => calls.length);
      return { ...app, database };
    }

    test('a backlog loses no event for a handler that subscribes later in the start-up', async () => {
      const { listen, database, errors } = await restart();
      const calls = listen({ ...followUps, concurrency: 1 }, undefined, Paid);
      await emptied(database);
      expect([calls, errors()]).toEqual([range(3), []]);
    });

    test('nor for a relay that is linked later', async () => {
      const { bus, outbox, database, errors } = await restart();
      const sent: number[] = [];
      const publish = ({ payload }: Packet) => void sent.push(JSON.parse(payload).data.n);
      const done = async () => undefined;
      const transport = { open: async () => ({ publish, request: done, stopReceiving: done, close: done }) };
      afterTest((await bridge(bus, outbox.relay(transport, followUps), { send: [Paid] })).close);
      await emptied(database);
      expect([sent, errors()]).toEqual([range(3), []]);
    });

    test('nor if the start-up fails, and closes the outbox', async () => {
      const { outbox, database, errors } = await restart();
      await outbox.close();
      expect(await rowCount(database, "outbox_events where queue = 'h' and attempts = 0 and lease is null")).toBe(3);
      expect(errors()).toEqual([expect.stringMatching(/closed before 'follow-up' had subscribed/)]);
    });

    test('a handler that never comes is reported, and the backlog goes on', async () => {
      const { outbox, database, errors } = await restart();
      await (transactional ? outbox.drain() : emptied(database));
      expect([await rowCount(database), errors()]).toEqual([0, [expect.stringMatching(/not stored for 'follow-up'/)]]);
    });
  });

  test('an overdue delayed event waits for its handler too', async () => {
    const database = await newDatabase();
    const before = await replica(database, { consume: false });
    before.listen();
    await before.outbox.publishLater(new Placed(7), { delayMs: 0 });
    await before.outbox.close();
    const { bus, listen, errors } = await replica(database, { types: [Placed] });
    await new Promise((resolve) => bus.use({ send: (_, next) => (resolve(true), next()) }));
    const calls = listen();
    await emptied(database);
    expect([calls, errors()]).toEqual([[7], []]);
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

  test('an event that cannot be stored fails the attempt, unless the handler awaited it and let it go', async () => {
    const { bus, outbox, listen } = await replica(await newDatabase());
    listen({ maxAttempts: 1 }, ({ n }) =>
      n ? bus.publishAsync(new Paid(0, {})).catch(() => {}) : bus.publish(new Paid(0, {})),
    );
    listen({ ...followUps, key: ({ key }) => key }, undefined, Paid);
    for (const n of range(2)) await bus.publishAsync(new Placed(n), { id: `${n}` });
    await outbox.drain();
    expect(await deadLettersOf(outbox)).toMatchObject([{ id: '0', error: expect.stringMatching(/The key of/) }]);
  });
});
