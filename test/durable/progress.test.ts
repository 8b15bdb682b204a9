// What hangs, deploys and large events do to an outbox, on both stores.
import { setTimeout as sleep } from 'node:timers/promises';
import { Message } from 'tsyringe-event-aggregator/remote';
import { deferred, rejection } from '../support/async.js';
import { fail, never } from '../support/bus.js';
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
import { afterTest, describeEachStore, eventually } from './databases.js';

@Message('test.coupon')
class Coupon {}

const placed = (count: number, from = 0) => range(count).map((n) => new Placed(from + n, from + n));

function latch() {
  const { promise, resolve } = deferred();
  afterTest(() => resolve());
  return { promise, resolve };
}

describeEachStore((newDatabase, server) => {
  async function setUp(options?: Parameters<typeof replica>[1]) {
    const database = await newDatabase();
    const app = await replica(database, options);
    const statusOf = async (name: string, { outbox } = app) =>
      (await outbox.status()).find(({ handler }) => handler === name);
    return { ...app, database, statusOf, stalls: () => app.errors().filter((text) => /no progress/.test(text)) };
  }

  describe('a call that hangs', () => {
    test.each([false, true])('costs its own event, and no other (transactional: %s)', async (transactional) => {
      const app = await setUp();
      const calls = app.listen({ timeoutMs: 200, transactional }, ({ n }) => n < 4 && never());
      await publishAll(app, placed(4));
      // A time-out that comes while a call waits for its transaction is the outbox's failure, and is tried again.
      await eventually(() => app.failures.filter(({ handler }) => handler === 'h').length >= 4);
      await publishAll(app, placed(100, 4));
      await eventually(async () => (await rowCount(app.database)) === 4);
      expect(sorted(calls.filter((n) => n < 4))).toEqual(range(4));
      expect(new Set(calls).size).toBe(104);
    });

    test('is abandoned after a lease, which frees its place, and its event is still the head of its key', async () => {
      const app = await setUp({ leaseMs: SHORT_MS });
      const calls = app.listen({ ...byKey, concurrency: 1, timeoutMs: 200 }, () => calls.length === 1 && never());
      await publishAll(app, [new Placed(0), new Placed(1)]);
      await emptied(app.database);
      expect([calls, app.errors().filter((text) => !/no progress/.test(text))]).toEqual([
        [0, 0, 1],
        [expect.stringMatching(/took longer/), expect.stringMatching(/abandoned.*context\.signal/)],
      ]);
    });

    test.each([
      ['its key', byKey, /holds up the key "a".*timeoutMs/],
      ['every place', { concurrency: 1 }, /1 running call.*timeoutMs/],
    ])('and holds %s, with no timeoutMs, is reported once, and shown while it lasts', async (_, options, text) => {
      const app = await setUp({ leaseMs: SHORT_MS });
      const other = await replica(app.database, { consume: false });
      const hang = latch();
      const calls = app.listen(options, () => hang.promise);
      await publishAll(app, [new Placed(0), new Placed(1)]);
      await eventually(async () => (await app.statusOf('h', other))?.stalled);
      await sleep(SHORT_MS);
      expect([calls, app.stalls()]).toEqual([[0], [expect.stringMatching(text)]]);
      hang.resolve();
      await eventually(async () => !(await app.statusOf('h', other))!.stalled);
    });

    test('does not keep close from settling', async () => {
      const app = await setUp({ leaseMs: SHORT_MS });
      const calls = app.listen({}, never);
      await app.bus.publishAsync(new Placed());
      await eventually(() => calls.length);
      expect(await rejection(app.outbox.close())).toMatchObject({ name: 'TimeoutError' });
      expect(await rowCount(app.database, 'outbox_events where lease is null and attempts = 0')).toBe(1);
    });
  });

  describe('a stall', () => {
    test('of a key whose class was taken from its handler is reported once, while other keys move', async () => {
      const app = await setUp({ leaseMs: SHORT_MS });
      const old = await replica(app.database, { consume: false });
      old.listen(byKey, undefined, [Placed, Paid]);
      await publishAll(old, [new Paid(0), new Placed(1)]);
      await old.outbox.close();
      const calls = app.listen(byKey);
      await eventually(
        async () => (await app.bus.publishAsync(new Placed(2, 'b')), await sleep(50), app.stalls().length),
      );
      await sleep(SHORT_MS);
      expect(app.failures).toMatchObject([
        { handler: 'h', error: { message: expect.stringMatching(/takes 'test.paid'/) } },
      ]);
      expect([new Set(calls), await app.statusOf('h')]).toMatchObject([new Set([2]), { stalled: true, known: true }]);
    });

    test.each([{}, byKey])('of a handler that no process has is reported by a sender, with %j', async (options) => {
      const app = await setUp({ leaseMs: SHORT_MS, consume: false });
      const worker = await replica(app.database, { consume: false });
      worker.listen(options);
      await worker.bus.publishAsync(new Placed());
      await eventually(async () => (await app.statusOf('h'))?.known);
      await worker.outbox.close();
      await eventually(() => app.stalls().length);
      expect([app.errors(), await app.statusOf('h')]).toMatchObject([
        [expect.stringMatching(/'h'.*no live process runs it.*retire/)],
        { known: false, stalled: true },
      ]);
    });

    test('is not a backlog that moves, or a retry that waits', async () => {
      const app = await setUp({ leaseMs: SHORT_MS });
      app.listen({ ...byKey, concurrency: 1, backoffMs: 3_600_000 }, ({ n }) =>
        n ? sleep(50) : fail(new Error('boom'))(),
      );
      await publishAll(app, [...placed(100), new Placed(1, 0)]);
      await app.outbox.drain();
      expect([app.errors(), await app.statusOf('h')]).toMatchObject([['boom'], { waiting: 2, stalled: false }]);
    });
  });

  test('a field of a class that an old replica lacks waits for a new one, in order, and is reported meanwhile', async () => {
    const old = await setUp({ leaseMs: SHORT_MS });
    const sender = await replica(old.database, { consume: false, types: [Coupon] });
    const oldCalls = old.listen(byKey);
    sender.listen(byKey);
    await publishAll(sender, [
      Object.assign(new Placed(0), { coupon: new Coupon() }),
      new Placed(1),
      new Placed(2, 'b'),
    ]);
    await old.outbox.drain();
    await eventually(() => old.stalls().length);
    expect([oldCalls, old.errors()]).toEqual([[2], [expect.stringMatching(/holds a 'test.coupon'.*`types`/)]]);
    await old.outbox.close();
    const newer = await replica(old.database, { types: [Coupon] });
    const got: unknown[] = [];
    newer.listen(byKey, ({ n, coupon }: any, { attempt }) => got.push([n, coupon, attempt]));
    await emptied(old.database);
    expect([got, await deadLettersOf(newer.outbox)]).toStrictEqual([
      [
        [0, new Coupon(), 1],
        [1, undefined, 1],
      ],
      [],
    ]);
  });

  test('the rows of a process that was killed once hold up nobody', async () => {
    const app = await setUp({ consume: false });
    app.listen();
    await publishAll(app, placed(16));
    await app.database.sql("update outbox_events set lease = 'dead'");
    const survivor = await replica(app.database);
    const slow = latch();
    const calls = survivor.listen({}, () => slow.promise);
    const instant = survivor.listen({ name: 'instant' }, undefined, Paid);
    await eventually(() => calls.length === 16, 10_000);
    await survivor.bus.publishAsync(new Paid());
    await eventually(() => instant.length, 10_000);
    expect(survivor.errors()).toEqual([]);
  });

  test("a transactional handler's trickle takes its turn beside a long call and a backlog", async () => {
    const app = await setUp({ pool: { max: 4 } });
    const long = latch();
    const options = { transactional: true };
    const longCalls = app.listen({ ...options, name: 'long', channel: 'long' }, () => server && long.promise);
    const backlog = app.listen({ ...options, name: 'backlog' }, () => sleep(2));
    let doneBefore = -1;
    app.listen({ ...options, name: 'trickle' }, () => (doneBefore = backlog.length), Paid);
    await app.bus.publishAsync(new Placed(), { channel: 'long' });
    await eventually(() => longCalls.length);
    await publishAll(app, placed(2000));
    await eventually(() => backlog.length > 20);
    await app.bus.publishAsync(new Paid());
    const doneAtSend = backlog.length;
    await eventually(() => doneBefore >= 0);
    expect(doneBefore - doneAtSend).toBeLessThan(200);
  });

  test('large events that follow small ones are claimed a few at a time', async () => {
    const app = await setUp({ consume: false });
    app.listen();
    await publishAll(app, [...placed(1000), ...range(40).map((n) => new Placed(1000 + n, 'x'.repeat(1_000_000)))]);
    const worker = await replica(app.database);
    const pause = latch();
    const calls = worker.listen({ concurrency: 1 }, ({ n }) => n === 1000 && pause.promise);
    await eventually(() => calls.includes(1000));
    await sleep(200);
    expect(await rowCount(app.database, 'outbox_events where lease is not null and seq > 1000')).toBeLessThan(20);
    pause.resolve();
    await emptied(app.database);
    expect(sorted(calls)).toEqual(range(1040));
  });

  test('an event that the database refuses fails alone', async () => {
    const app = await setUp();
    const calls = app.listen(byKey);
    await app.database.sql(
      server
        ? "alter table outbox_events add check (id <> '3')"
        : "create trigger no before insert on outbox_events when new.id = '3' begin select raise(abort, 'no'); end",
    );
    const sent = await Promise.allSettled(range(8).map((n) => app.bus.publishAsync(new Placed(n), { id: `${n}` })));
    await app.outbox.drain();
    expect([sent.findIndex(({ status }) => status === 'rejected'), calls]).toEqual([3, [0, 1, 2, 4, 5, 6, 7]]);
  });

  test('it opens, and an open one goes on, after a test suite has emptied every table', async () => {
    const app = await setUp({ leaseMs: SHORT_MS });
    const calls = app.listen();
    await app.outbox.drain();
    for (const table of ['version', 'handlers', 'events', 'wakes', 'seen', 'dead', 'processes'])
      await app.database.sql(`delete from outbox_${table}`);
    await eventually(() => rowCount(app.database, 'outbox_handlers'));
    await (await replica(app.database, { migrate: false })).bus.publishAsync(new Placed());
    await (await replica(app.database)).bus.publishAsync(new Placed());
    await app.outbox.drain();
    expect(calls).toEqual([0, 0]);
  });

  test('an event that is too large is refused with a fix that exists here', async () => {
    const app = await setUp();
    app.listen();
    const { message } = await rejection(app.bus.publishAsync(new Placed(0, 'x'.repeat(1_100_000))));
    expect(message).toMatch(/over 1 MiB.*reference/);
    expect(message).not.toMatch(/maxBytes/);
  });

  test("an event that fails its schema is refused, or buried, with the schema's issues", async () => {
    const validate = (value: any) => (value.n > 0 ? { value } : { issues: [{ message: 'too small', path: ['n'] }] });
    @Message('test.checked', { schema: { '~standard': { version: 1, vendor: 'test', validate } } as any })
    class Checked {
      constructor(readonly n: number) {}
    }
    const app = await setUp({ consume: false });
    app.listen({}, undefined, Checked);
    await expect(app.bus.publishAsync(new Checked(0))).rejects.toThrow(/n.*too small/);
    await app.bus.publishAsync(new Checked(7));
    await app.database.sql(`update outbox_events set payload = replace(payload, '"n":7', '"n":0')`);
    const { listen, outbox } = await replica(app.database);
    listen({}, undefined, Checked);
    await outbox.drain();
    const [{ error }] = await deadLettersOf(outbox);
    expect(error).toMatch(/n.*too small/);
    expect(error).not.toMatch(/instance of/);
  });
});
