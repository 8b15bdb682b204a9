import { EventAggregator, Message, Undelivered } from 'tsyringe-event-aggregator';
import { deferred, turn } from '../support/async.js';
import { heard, never, Ping, Pong, setUp, warnings } from '../support/bus.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

const pass = async (ms: number) => (await turn(), jest.advanceTimersByTime(ms), turn());

describe.each<[string, 'enqueue' | 'publish', object]>([
  ['the queue', 'enqueue', {}],
  ['its mailbox', 'publish', { concurrency: 1 }],
  ['the key "a"', 'publish', { key: () => 'a' }],
])('a handler that holds up %s', (line, verb, options) => {
  function holding(count: number) {
    const setup = setUp();
    const calls: ReturnType<typeof deferred<void>>[] = [];
    const work = () => (calls.push(deferred()), calls.at(-1)!.promise);
    const subscription = setup.bus.subscribe(Ping, work, options);
    for (let n = 0; n < count; n++) setup.bus[verb](new Ping(n));
    return { ...setup, calls, subscription };
  }

  test('is reported once, after 30 s, and goes on', async () => {
    const { failures, calls } = holding(3);
    await pass(29_999);
    expect(failures).toEqual([]);
    await pass(1);
    await pass(300_000);
    expect(failures).toEqual([
      expect.objectContaining({ handler: 'work', message: new Ping(0), error: expect.any(Error) }),
    ]);
    expect(String(failures[0].error)).toContain(`work has held up ${line} for 30 s with Ping`);
    calls[0].resolve();
    await pass(30_000);
    expect(failures.map(({ message }) => message)).toEqual([new Ping(0), new Ping(1)]);
  });

  test('is not reported while the line moves, nor with nobody behind it', async () => {
    const { failures, calls } = holding(4);
    for (let n = 0; n < 3; n++) {
      await pass(20_000);
      calls[n].resolve();
    }
    await pass(300_000);
    expect([failures, calls.length, jest.getTimerCount()]).toEqual([[], 4, 0]);
  });

  test('is reported 30 s after another came to wait', async () => {
    const { bus, failures } = holding(1);
    await pass(100_000);
    bus[verb](new Ping(1));
    await pass(29_999);
    expect(failures).toEqual([]);
    await pass(1);
    expect(failures).toHaveLength(1);
  });

  test('leaves no timer when the bus is disposed', async () => {
    const { bus } = holding(2);
    heard(bus, Undelivered);
    await turn();
    bus.dispose();
    expect(jest.getTimerCount()).toBe(0);
  });
});

test('a handler that awaits a later event of its own queue is reported', async () => {
  const { bus, failures } = setUp();
  bus.subscribe(Ping, function stuck() {
    bus.enqueue(new Pong());
    return bus.waitFor(Pong);
  });
  bus.enqueue(new Ping());
  await pass(30_000);
  expect(failures.map(({ handler }) => handler)).toEqual(['stuck']);
});

test('one call that holds up a key and a mailbox is reported once', async () => {
  const { bus, failures } = setUp();
  bus.subscribe(Ping, never, { concurrency: 1, key: ({ n }) => n });
  for (const n of [1, 1, 2, 2]) bus.publish(new Ping(n));
  await pass(60_000);
  expect(failures.map(({ message }) => message)).toEqual([new Ping(1)]);
});

test('the check for dropped owners sets no timer that a test can count', async () => {
  const bus = new EventAggregator();
  const owners = Array.from({ length: 500 }, () => ({}));
  for (const owner of owners) bus.subscribe(Ping, () => {}, { owner });
  bus.publish(new Ping());
  await turn();
  expect([jest.getTimerCount(), bus.inspect().subscriptions.length]).toEqual([0, owners.length]);
});

describe('an unheard event', () => {
  function load(name: string) {
    @Message(name)
    class Placed {}
    return Placed;
  }

  test('is warned of once if another class of its name has subscribers, also one that subscribes later', () => {
    const [bus, printed] = [new EventAggregator(), warnings()];
    const [First, Second] = [load('twice.placed'), load('twice.placed')];
    bus.publish(new Second());
    expect(printed).toEqual([]);
    heard(bus, First);
    for (const _ of [1, 2]) bus.createScope().publish(new Second());
    expect(printed).toEqual([expect.stringMatching(/Placed.*'twice\.placed'.*loaded twice/)]);
  });

  test('is not warned of for another name, or for its own class on another channel', () => {
    const [bus, printed] = [new EventAggregator(), warnings()];
    const [Placed, Paid] = [load('once.placed'), load('once.paid')];
    heard(bus, Paid);
    heard(bus, Placed, { channel: 'eu' });
    bus.publish(new Placed());
    expect(printed).toEqual([]);
  });
});
