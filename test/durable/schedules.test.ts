import { ANY_CHANNEL, HandlerFailed, Message } from 'tsyringe-event-aggregator';
import { testOutbox } from 'tsyringe-event-aggregator/testing';
import { rejection } from '../support/async.js';
import { heard, rootOf } from '../support/bus.js';
import { deadLettersOf, Paid, Placed, range, replica, rowCount, storeOf } from './app.js';
import { afterTest, eventually } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const [HOUR, DAY] = [3_600_000, 86_400_000];
const NIGHTLY = { id: 'nightly', cron: '0 3 * * *' };

describeEachStoreAndMemory((newDatabase) => {
  /** A service whose clock is at noon, UTC. It can be stopped, and started again. */
  async function service() {
    const database = await newDatabase();
    const store = storeOf(database);
    const calls: { n: number; id: string; hour: number; context: any }[] = [];
    const noon = Math.ceil(Date.now() / DAY) * DAY + 12 * HOUR;
    async function start(options?: object) {
      const { bus } = rootOf();
      const failures = heard(bus, HandlerFailed);
      const outbox = await testOutbox(bus, { store, ...options });
      afterTest(() => outbox.close());
      const hear = ({ n }: Placed, context: any) =>
        void calls.push({ n, id: context.id, hour: (Date.parse(context.metadata.dueAt) - noon) / HOUR, context });
      outbox.subscribe(Placed, hear, { name: 'h', key: () => 1, channel: ANY_CHANNEL });
      return { bus, outbox, failures };
    }
    const first = await start();
    await first.outbox.advance(noon - Date.now() + 1000);
    return {
      ...first,
      store,
      calls,
      start,
      /** When each call was due, in hours from that noon. */
      hours: () => calls.map(({ hour }) => hour),
      /** Stops the service for a time. */
      async down(ms: number) {
        await first.outbox.close();
        const { outbox } = await start({ consume: false });
        await outbox.advance(ms);
        return outbox;
      },
    };
  }

  test('each time is published once, with an id of its own, the channel, the metadata and dueAt', async () => {
    const { outbox, calls, hours, failures } = await service();
    await outbox.publishEvery(new Placed(7), { ...NIGHTLY, channel: 'eu', metadata: { tenant: 't' } });
    await outbox.advance(14 * HOUR);
    expect(calls).toEqual([]);
    await outbox.advance(2 * DAY + 2 * HOUR);
    expect([hours(), failures]).toEqual([[15, 39, 63], []]);
    expect(new Set(calls.map(({ id }) => id)).size).toBe(3);
    const { n, context } = calls[0];
    expect([n, context.channel, context.metadata]).toEqual([
      7,
      'eu',
      { tenant: 't', dueAt: expect.stringMatching(/^\d{4}-\d\d-\d\dT03:00:00\.000Z$/) },
    ]);
  });

  test('a nightly job that is declared at each start runs after downtime at its hour', async () => {
    const { outbox, down, start, hours } = await service();
    await outbox.publishEvery(new Placed(), NIGHTLY);
    const stopped = await down(20 * HOUR);
    await stopped.publishEvery(new Placed(), NIGHTLY);
    const again = await start();
    await again.outbox.publishEvery(new Placed(), NIGHTLY);
    await again.outbox.drain();
    await again.outbox.publishEvery(new Placed(), NIGHTLY);
    await again.outbox.drain();
    expect(hours()).toEqual([15]);
  });

  test.each([
    [undefined, [63]],
    ['last', [63]],
    ['all', [15, 39, 63]],
    ['skip', []],
  ] as const)('after downtime, missed: %s publishes %j, and then goes on', async (missed, expected) => {
    const { outbox, down, start, hours } = await service();
    await outbox.publishEvery(new Placed(), { ...NIGHTLY, missed });
    await down(3 * DAY);
    await (await start()).outbox.advance(DAY);
    expect(hours()).toEqual([...expected, 87]);
  });

  test("a time that is a few seconds late is not skipped by missed: 'skip'", async () => {
    const { outbox, down, start, hours } = await service();
    await outbox.publishEvery(new Placed(), { ...NIGHTLY, missed: 'skip' });
    await down(15 * HOUR + 5000);
    await (await start()).outbox.drain();
    expect(hours()).toEqual([15]);
  });

  test('the last of a year of missed seconds is found at once', async () => {
    const { outbox, down, start, hours } = await service();
    await outbox.publishEvery(new Placed(), { id: 's', cron: '* * 3 * * *', timeZone: 'Africa/Abidjan' });
    await down(365 * DAY);
    await (await start()).outbox.drain();
    expect(hours()).toEqual([expect.closeTo(364 * 24 + 16 - 1 / 3600, 6)]);
  });

  test("missed: 'all' works through a year of downtime in order, by batches", async () => {
    const { outbox, down, start, hours } = await service();
    await outbox.publishEvery(new Placed(), { ...NIGHTLY, missed: 'all' });
    await down(365 * DAY);
    await (await start()).outbox.drain();
    expect(hours()).toEqual(range(365).map((day) => 15 + 24 * day));
  });

  test('a changed schedule replaces the old', async () => {
    const { outbox, calls, hours } = await service();
    await outbox.publishEvery(new Placed(1), NIGHTLY);
    await outbox.publishEvery(new Placed(2), { ...NIGHTLY, cron: '0 5 * * *' });
    await outbox.advance(DAY);
    await outbox.publishEvery(new Placed(3), { ...NIGHTLY, cron: '0 5 * * *', timeZone: 'Asia/Tokyo' });
    await outbox.advance(DAY);
    expect([calls.map(({ n }) => n), hours()]).toEqual([
      [2, 3],
      [17, 32],
    ]);
  });

  test.each([
    ['event', { missed: 'all' }, [15, 39, 63]],
    ['cron', { missed: 'all', cron: '0 */12 * * *' }, [15, 39, 60, 72]],
    ['cron, and only the last is wanted', { cron: '0 5 * * *' }, [39, 65]],
  ] as const)('overdue times survive a change of the %s, and none is invented', async (_, change, expected) => {
    const { outbox, down, start, hours } = await service();
    await outbox.publishEvery(new Placed(1), { ...NIGHTLY, missed: 'all' });
    await (await down(2 * DAY)).publishEvery(new Placed(2), { ...NIGHTLY, ...change });
    await (await start()).outbox.advance(DAY);
    expect(hours()).toEqual(expected);
  });

  test('class and id identify a schedule, and cancel ends it', async () => {
    const { outbox, calls } = await service();
    await outbox.publishEvery(new Placed(1), NIGHTLY);
    await outbox.publishEvery(new Placed(2), { ...NIGHTLY, id: 'other' });
    await outbox.advance(DAY);
    const answers = [Paid, Placed, Placed].map((type) => outbox.cancel(type, 'nightly'));
    expect(await Promise.all(answers)).toEqual([false, true, false]);
    await outbox.advance(DAY);
    expect(calls.map(({ n }) => n).sort()).toEqual([1, 2, 2]);
  });

  test('a schedule and a delayed event of one class and id replace each other', async () => {
    const { outbox, calls } = await service();
    await outbox.publishLater(new Placed(1), { id: 'nightly', delayMs: HOUR });
    await outbox.publishEvery(new Placed(2), NIGHTLY);
    await outbox.advance(DAY);
    await outbox.publishLater(new Placed(3), { id: 'nightly', delayMs: HOUR });
    await outbox.advance(2 * DAY);
    expect(calls.map(({ n }) => n)).toEqual([2, 3]);
  });

  test('requireTransaction lets a start declare its schedules', async () => {
    const { outbox, start, hours } = await service();
    await outbox.close();
    const strict = await start({ requireTransaction: true });
    await strict.outbox.publishEvery(new Placed(), NIGHTLY);
    await strict.outbox.advance(DAY);
    expect([hours(), strict.failures]).toEqual([[15], []]);
  });

  test('each firing of a timer that is set under one id is an event of its own', async () => {
    const { outbox } = await service();
    const ids: string[] = [];
    outbox.subscribe(Paid, (_, { id }) => ids.push(id!), { name: 'deduping', dedupeMs: DAY });
    for (const _ of range(3)) {
      expect(await outbox.publishLater(new Paid(), { id: 'order-1', delayMs: 1000 })).toBe('order-1');
      await outbox.advance(1000);
    }
    const generated = await outbox.publishLater(new Paid(), { delayMs: 0 });
    await outbox.drain();
    expect(ids).toEqual([...Array(3).fill(expect.stringMatching(/^order-1@./)), generated]);
  });

  test('schedules and timers follow their class to a new name', async () => {
    @Message('test.ordered', { formerNames: ['test.placed'] })
    class Ordered {
      constructor(readonly n: number) {}
    }
    const { outbox, down, store } = await service();
    await outbox.publishEvery(new Placed(1), NIGHTLY);
    await outbox.publishEvery(new Placed(2), { ...NIGHTLY, id: 'cancelled' });
    await outbox.publishLater(new Placed(3), { id: 'replaced', delayMs: 2 * DAY });
    const stopped = await down(20 * HOUR);
    await stopped.close();
    const { bus } = rootOf();
    const events = heard(bus, Ordered);
    const open = async (bus = rootOf().bus, consume = false) => {
      const renamed = await testOutbox(bus, { store: store, types: [Ordered], consume });
      afterTest(() => renamed.close());
      return renamed;
    };
    const renamed = await open();
    await renamed.publishEvery(new Ordered(4), NIGHTLY);
    expect(await renamed.cancel(Ordered, 'cancelled')).toBe(true);
    await renamed.publishLater(new Ordered(5), { id: 'replaced', delayMs: HOUR });
    await (await open(bus, true)).advance(1.5 * DAY);
    expect(events.map(({ n }) => n)).toEqual([4, 5, 4]);
  });

  test('it joins a transaction, in the order of the calls', async () => {
    const { outbox, calls } = await service();
    const failing = outbox.transaction(async () => {
      await outbox.publishEvery(new Placed(1), NIGHTLY);
      throw new Error('no');
    });
    await expect(failing).rejects.toThrow('no');
    const hasty = outbox.transaction(async () => {
      outbox.publishEvery(new Placed(1), NIGHTLY).catch(() => {});
      await Promise.resolve();
      throw new Error('no');
    });
    await expect(hasty).rejects.toThrow('no');
    await outbox.transaction(() => {
      void outbox.publishLater(new Placed(2), { id: 'a', delayMs: HOUR });
      void outbox.publishEvery(new Placed(3), { ...NIGHTLY, id: 'a' });
      void outbox.publishEvery(new Placed(4), { ...NIGHTLY, id: 'b' });
      void outbox.cancel(Placed, 'b');
    });
    await outbox.advance(DAY);
    expect(calls.map(({ n }) => n)).toEqual([3]);
  });

  test('a time that cannot be published is a dead letter of its own, and the schedule goes on', async () => {
    const { bus, outbox, hours } = await service();
    const refusing = bus.use({
      send(send, next) {
        if (send.message instanceof Placed) throw new Error('Not today');
        return next();
      },
    });
    await outbox.publishEvery(new Placed(), NIGHTLY);
    await outbox.advance(DAY);
    expect(await deadLettersOf(outbox)).toMatchObject([{ handler: '(publishLater)', error: 'Not today' }]);
    refusing.unsubscribe();
    await outbox.advance(DAY);
    await outbox.replayDeadLetters();
    await outbox.drain();
    expect(hours()).toEqual([39, 15]);
  });

  test('replicas that declare a schedule over and over, while it runs, publish each time once', async () => {
    const database = await newDatabase();
    const apps = [await replica(database), await replica(database), await replica(database)];
    const times: number[] = [];
    for (const app of apps) app.listen({}, (_, { metadata }) => times.push(Date.parse(metadata.dueAt)));
    const declare = async ({ outbox }: (typeof apps)[0], n: number) => {
      const options = { id: 's', cron: '* * * * * *', missed: 'all' } as const;
      await eventually(async () => (await outbox.publishEvery(new Placed(n), options), times.length >= 3));
    };
    await Promise.all(apps.map(declare));
    expect(await apps[0].outbox.cancel(Placed, 's')).toBe(true);
    await eventually(async () => !(await rowCount(database)));
    expect(times.sort().map((time) => time - times[0])).toEqual(range(times.length).map((n) => n * 1000));
    expect(apps.flatMap(({ errors }) => errors())).toEqual([]);
  });

  @Message('test.large')
  class Large {
    text = 'x'.repeat(2 ** 20 - 150);
  }

  test('bad input is refused with its cause, and the schedule stays as it was', async () => {
    const { outbox, hours } = await service();
    outbox.subscribe(Large, () => {}, { name: 'large' });
    await outbox.publishEvery(new Placed(), NIGHTLY);
    const cases: [any, RegExp][] = [
      [{ cron: '61 * * * *' }, /"61 \* \* \* \*" is no cron expression \(.*minute: 61\): pass five fields/],
      [{ cron: '* * * *' }, /is no cron expression/],
      [{ cron: '0 0 0 * * * 2090' }, /is no cron expression/],
      [{ cron: '2090-01-01T00:00:00' }, /is no cron expression/],
      [{ cron: '' }, /is no cron expression/],
      [{ cron: '0 0 30 2 *' }, /"0 0 30 2 \*" never falls due/],
      [{ cron: undefined }, /needs a `cron`/],
      [{ cron: 5 }, /"cron" of publishEvery\(\) got 5/],
      [{ timeZone: 'Europe/Atlantis' }, /no time zone "Europe\/Atlantis": pass an IANA name/],
      [{ timeZone: '' }, /no time zone ""/],
      [{ timezone: 'UTC' }, /timezone/],
      [{ missed: 'some' }, /'last', 'all' or 'skip'/],
      [{ id: undefined }, /needs an `id`/],
      [{ id: '' }, /needs an `id`/],
      [{ event: Placed }, /an instance of an event class/],
      [{ event: new Large() }, /1 MiB/],
    ];
    for (const [{ event = new Placed(), ...options }, text] of cases) {
      const error = await rejection(outbox.publishEvery(event, { ...NIGHTLY, ...options }));
      expect([error.name, error.message]).toEqual(['TypeError', expect.stringMatching(text)]);
    }
    await outbox.advance(DAY);
    expect(hours()).toEqual([15]);
  });
});
