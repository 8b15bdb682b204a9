import { HandlerFailed } from 'tsyringe-event-aggregator';
import { Durable } from 'tsyringe-event-aggregator/durable';
import { testOutbox, type TestOutboxOptions } from 'tsyringe-event-aggregator/testing';
import { deferred } from '../support/async.js';
import { heard, rootOf } from '../support/bus.js';
import { Paid, Placed, storeOf } from './app.js';
import { afterTest, newSqlite } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const MINUTE = 60_000;

async function setUp(options?: TestOutboxOptions<any>, subscribers?: any[]) {
  const { bus } = rootOf({ subscribers });
  const failures = heard(bus, HandlerFailed);
  const outbox = await testOutbox(bus, { types: [Placed, Paid], ...options });
  afterTest(() => outbox.close());
  return { bus, outbox, failures };
}

test("a publisher's test needs one line for a durable handler", async () => {
  const calls: number[] = [];
  class Mail {
    @Durable(Placed, { name: 'mail' })
    confirm({ n }: Placed) {
      calls.push(n);
    }
  }
  const { bus, outbox, failures } = await setUp({}, [Mail]);
  await bus.publishAsync(new Placed(1));
  await outbox.drain();
  expect([calls, failures]).toEqual([[1], []]);
});

test('every transaction has `tx` itself, and one that fails takes back its events', async () => {
  const tx = new Map();
  const { bus, outbox } = await setUp({ tx });
  const seen: unknown[] = [];
  outbox.subscribe(Placed, ({ n }) => seen.push(n, outbox.current() === tx), { name: 'h', transactional: true });
  const send = (n: number) => () => (bus.publish(new Placed(n)), n % 2 ? 'done' : Promise.reject(new Error('no')));
  expect([outbox.current(), await outbox.transaction((given) => given === tx)]).toEqual([undefined, true]);
  await expect(outbox.transaction(send(0))).rejects.toThrow('no');
  await expect(outbox.within({} as any, send(2))).rejects.toThrow('no');
  expect(await outbox.within({} as any, send(3))).toBe('done');
  await outbox.drain();
  expect(seen).toEqual([3, true]);
});

test('without `tx`, using the connection says what to pass', async () => {
  const { outbox } = await setUp();
  expect(await outbox.transaction(() => 1)).toBe(1);
  await expect(outbox.transaction((tx) => tx.query('select 1'))).rejects.toThrow(/pass a fake as `tx`/);
});

test.each(['delayMs', 'at'])('the clock stands still, to the millisecond, for a timer with %s', async (option) => {
  const { bus, outbox } = await setUp();
  const events = heard(bus, Placed);
  const start = Date.now();
  while (Date.now() < start + 20) await outbox.advance(0);
  const before = Date.now();
  await outbox.publishLater(new Placed(), option === 'at' ? { at: new Date(before + MINUTE) } : { delayMs: MINUTE });
  const slack = option === 'at' ? Date.now() - before : 0;
  await outbox.advance(MINUTE - 1 - slack);
  expect(events).toHaveLength(0);
  await outbox.advance(1 + slack);
  expect(events).toHaveLength(1);
});

describeEachStoreAndMemory((newDatabase) => {
  test('advance runs timers, retries and schedules in order, those that are set on the way too', async () => {
    const { bus, outbox } = await setUp({ store: storeOf(await newDatabase()) });
    const hour = 60 * MINUTE;
    await outbox.advance(hour - (Date.now() % hour) + 1000);
    const log: string[] = [];
    bus.subscribe(Placed, ({ key }) => void log.push(key));
    const pay = async (_: Paid, { attempt }: any) => {
      log.push(`attempt ${attempt}`);
      if (attempt === 1) throw new Error('Again');
      await outbox.publishLater(new Placed(0, 'follow-up'), { delayMs: 25 * MINUTE });
    };
    outbox.subscribe(Paid, pay, { name: 'pay', backoffMs: 20 * MINUTE });
    await outbox.publishEvery(new Placed(0, 'schedule'), { id: 's', cron: '*/30 * * * *' });
    await outbox.publishLater(new Placed(0, 'timer'), { delayMs: 10 * MINUTE });
    await outbox.publishLater(new Placed(0, 'too late'), { at: new Date(Date.now() + 3 * hour) });
    bus.publish(new Paid());
    await Promise.all([outbox.advance(35 * MINUTE), outbox.advance(30 * MINUTE)]);
    expect(log).toEqual(['attempt 1', 'timer', 'attempt 2', 'schedule', 'follow-up', 'schedule']);
  });
});

test.each([
  ['last', 1],
  ['all', 5],
] as const)('advance can stand for downtime, after which missed: %s publishes %i', async (missed, count) => {
  const { bus, outbox } = await setUp();
  const events = heard(bus, Placed);
  await outbox.publishEvery(new Placed(), { id: 's', cron: '* * * * *', missed });
  await outbox.advance(5 * MINUTE, { downtime: true });
  expect(events).toHaveLength(count);
});

test('advance waits for a running call, and does not take its lease', async () => {
  const { bus, outbox, failures } = await setUp();
  const gate = deferred();
  const call = jest.fn(() => (setTimeout(gate.resolve, 20), gate.promise));
  outbox.subscribe(Placed, call, { name: 'h' });
  bus.publish(new Placed());
  await outbox.advance(10 * MINUTE);
  expect([call.mock.calls.length, failures]).toEqual([1, []]);
});

test('bad input is refused, with the fix', async () => {
  const { outbox } = await setUp();
  for (const ms of [-1, NaN, Infinity, '1s'])
    await expect(outbox.advance(ms as any)).rejects.toThrow(/pass milliseconds/);
  await expect(outbox.transaction(() => outbox.advance(1))).rejects.toThrow(/inside a transaction/);
  await expect(setUp({ store: storeOf(newSqlite()), tx: {} })).rejects.toThrow(/pass only one/);
  await expect(setUp({ lease: 1 } as any)).rejects.toThrow(/testOutbox\(\).*lease/);
  await outbox.close();
  await expect(outbox.advance(1)).rejects.toThrow(/closed/);
});

describe('with fake timers', () => {
  afterEach(() => jest.useRealTimers());

  test('it says what to do, and does not hang', async () => {
    jest.useFakeTimers();
    await expect(setUp()).rejects.toThrow(/fake only Date, or let the timers advance/);
  });

  test('it works if they advance by themselves, from the time that they are set to', async () => {
    jest.useFakeTimers({ advanceTimers: 1, now: new Date('2030-05-01T12:00Z') });
    const { bus, outbox } = await setUp();
    const times: string[] = [];
    bus.subscribe(Placed, (_, { metadata }) => void times.push(metadata.dueAt));
    await outbox.publishEvery(new Placed(), { id: 's', cron: '0 3 * * *' });
    await outbox.advance(24 * 60 * MINUTE);
    await outbox.close();
    expect(times).toEqual(['2030-05-02T03:00:00.000Z']);
  });
});
