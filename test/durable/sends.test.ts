// Durable sends that have no transaction to join.
import { afterCommit, unitOfWork } from 'tsyringe-event-aggregator/node';
import { deferred, rejection } from '../support/async.js';
import { heard, Ping } from '../support/bus.js';
import { byKey, deadLettersOf, emptied, Paid, Placed, range, replica, rowCount } from './app.js';
import { afterTest, describeEachStore, describeWithPostgres, eventually } from './databases.js';

describeEachStore((newDatabase) => {
  test.each(['publish', 'publishAsync', 'enqueue'] as const)(
    '%s is refused in a unit of work that has no transaction of the outbox',
    async (verb) => {
      const { bus, outbox, listen } = await replica(await newDatabase());
      const [calls, ordinary, pings] = [listen(), heard(bus, Placed), heard(bus, Ping)];
      await expect(unitOfWork(() => bus[verb](new Placed(1)))).rejects.toThrow(/Placed was refused in a unitOfWork/);
      await unitOfWork(() => bus[verb](new Ping()));
      await unitOfWork(() => outbox.transaction(() => unitOfWork(() => bus[verb](new Placed(2)))));
      await outbox.drain();
      expect([calls, ordinary.length, pings.length]).toEqual([[2], 1, 1]);
    },
  );

  test("an afterCommit handler's send, and one by a handler of a delayed event, are in no unit", async () => {
    const database = await newDatabase();
    const { bus, outbox, listen, errors } = await replica(database, { types: [Paid] });
    const calls = listen();
    bus.subscribe(Ping, () => bus.publish(new Placed(1)), { schedule: afterCommit });
    bus.subscribe(Paid, () => bus.publish(new Placed(2)));
    await unitOfWork(() => bus.publish(new Ping()));
    await outbox.publishLater(new Paid(), { delayMs: 0 });
    await eventually(() => calls.length === 2);
    expect(errors()).toEqual([]);
  });

  test('requireTransaction refuses every durable send outside one', async () => {
    const { bus, outbox, listen } = await replica(await newDatabase(), { requireTransaction: true });
    const calls = listen();
    expect(() => bus.publish(new Placed(1))).toThrow(/requireTransaction/);
    await expect(outbox.publishLater(new Placed(2), { delayMs: 0 })).rejects.toThrow(/requireTransaction/);
    await expect(outbox.cancel(Placed, 'id')).rejects.toThrow(/requireTransaction/);
    bus.publish(new Ping());
    await outbox.transaction(() => outbox.publishLater(new Placed(3), { delayMs: 0 }));
    await outbox.drain();
    expect(calls).toEqual([3]);
  });

  test.each([
    ['1.1 MB', 'x'.repeat(1_100_000), /over 1 MiB/],
    ['a URL', new URL('file:///order'), /instance of URL/],
  ])("a handler's event with %s fails its attempt", async (_, field, text) => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database);
    const calls = listen({ maxAttempts: 2 }, () => bus.publish(new Paid(1, field)));
    listen({ name: 'follow-up' }, undefined, Paid);
    await bus.publishAsync(new Placed());
    await emptied(database);
    expect([calls, await deadLettersOf(outbox)]).toMatchObject([[0, 0], [{ error: expect.stringMatching(text) }]]);
  });

  test('a key keeps its order in and out of transactions', async () => {
    const { bus, outbox, listen } = await replica(await newDatabase());
    const calls = listen(byKey);
    for (const n of range(30)) {
      bus.publish(new Placed(2 * n));
      await outbox.transaction(() => bus.publish(new Placed(2 * n + 1)));
    }
    await outbox.drain();
    expect(calls).toEqual(range(60));
  });
});

describeWithPostgres('on PostgreSQL', (newDatabase, server) => {
  test('an earlier send that is stuck fails only a transaction that would overtake it', async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database);
    const calls = listen(byKey);
    await database.sql(`create function hold() returns trigger language plpgsql as
      $$ begin if new.id = 'held' then perform pg_advisory_xact_lock(7); end if; return new; end $$;
      create trigger hold before insert on outbox_events for each row execute function hold()`);
    const holder = await database.connect().connect();
    afterTest(() => holder.release(true));
    await holder.query('select pg_advisory_lock(7)');
    bus.publish(new Placed(1), { id: 'held' });
    const [overtaking] = await Promise.all([
      rejection(outbox.transaction(() => bus.publish(new Placed(2)))),
      outbox.transaction(() => bus.publish(new Placed(3, 'b'))),
    ]);
    await eventually(() => calls.length);
    await holder.query('select pg_advisory_unlock(7)');
    await outbox.drain();
    expect([calls, overtaking.message]).toEqual([[3, 1], expect.stringMatching(/would overtake it/)]);
  });

  test("an outage during a handler's send uses no attempt", async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database, { types: [Paid] });
    const [away, refused] = [deferred(), deferred()];
    const calls = listen({ maxAttempts: 1 }, async () => {
      await away.promise;
      await outbox.publishLater(new Paid(), { delayMs: 600_000, id: 'one' }).finally(refused.resolve);
    });
    await bus.publishAsync(new Placed());
    await eventually(() => calls.length);
    await server.crash();
    away.resolve();
    await refused.promise;
    await server.start();
    await eventually(() => calls.length > 1);
    await outbox.drain();
    expect([await deadLettersOf(outbox), await rowCount(database)]).toEqual([[], 1]);
  });
});
