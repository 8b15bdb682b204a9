import { ANY_CHANNEL, EventAggregator, HandlerSlow, LeakSuspected, Notice } from 'tsyringe-event-aggregator';
import { Ask, fail, heard, never, Ping, Poll, Pong, setUp } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';

describe('with a fake clock', () => {
  beforeEach(() => jest.useFakeTimers());
  afterEach(() => jest.useRealTimers());

  test('inspect gives plain JSON', () => {
    const bus = new EventAggregator();
    bus.subscribe(Ping, never, { owner: bus, priority: 2 });
    bus.handle(Ask, never, { channel: 'a', name: 'asked' });
    bus.subscribe(Poll, never, { channel: ANY_CHANNEL, owner: bus, keepAlive: true, priority: Infinity });
    bus.subscribe(Notice, never, { channel: Symbol('s'), priority: -Infinity });
    bus.subscribe(Ping, never, { channel: 0 });
    bus.publish(new Ping());
    jest.advanceTimersByTime(30);
    void bus.request(new Ask(), { channel: 'a' });
    const snapshot = bus.inspect();
    const row = { handler: 'never', kind: 'event', channel: null, priority: 0, weak: false };
    expect(snapshot).toEqual({
      subscriptions: [
        { ...row, message: 'Ping', priority: 2, weak: true },
        { ...row, message: 'Ask', handler: 'asked', kind: 'command', channel: 'a' },
        { ...row, message: 'Poll', kind: 'survey', channel: '*', priority: Number.MAX_VALUE },
        { ...row, message: 'Notice', channel: 'Symbol(s)', priority: -Number.MAX_VALUE },
        { ...row, message: 'Ping', channel: 0 },
      ],
      running: [
        { message: 'Ping', handler: 'never', elapsedMs: 30 },
        { message: 'Ask', handler: 'asked', elapsedMs: 0 },
      ],
      queued: 0,
      held: 0,
    });
    expect(JSON.parse(JSON.stringify(snapshot))).toEqual(snapshot);
  });

  test('slowMs reports an async handler once, while it is still stuck', async () => {
    const { bus } = setUp({ slowMs: 100 });
    const slow = heard(bus, HandlerSlow);
    bus.subscribe(Ping, () => (jest.advanceTimersByTime(40), never()), { name: 'stuck' });
    bus.subscribe(Ping, async () => {});
    bus.publish(new Ping());
    await jest.advanceTimersByTimeAsync(59);
    expect(slow).toEqual([]);
    await jest.advanceTimersByTimeAsync(1);
    expect([slow, jest.getTimerCount()]).toMatchObject([
      [{ message: new Ping(), handler: 'stuck', elapsedMs: 100 }],
      0,
    ]);
  });

  test('slowMs reports a synchronous handler afterwards, even if it threw, but no handler of a notice', () => {
    const { bus, log } = setUp({ slowMs: 100 });
    bus.subscribe(HandlerSlow, ({ elapsedMs }) => (log.push(elapsedMs), jest.advanceTimersByTime(500)));
    bus.subscribe(Ping, ({ n }) => (jest.advanceTimersByTime(n), n > 150 && fail('x')()));
    for (const n of [100, 101, 200]) bus.publish(new Ping(n));
    expect(log).toEqual([101, 200]);
  });

  test('both are off by default', () => {
    const bus = new EventAggregator();
    const notices = heard(bus, Notice);
    for (let n = 0; n < 200; n++) bus.subscribe(Ping, never);
    void bus.publishAsync(new Ping(), { handlerTimeoutMs: Infinity });
    expect([notices, jest.getTimerCount()]).toEqual([[], 0]);
  });
});

test('a snapshot keeps no owner alive', async () => {
  const { bus } = setUp();
  const ref = dropped(() => {
    const owner = {};
    bus.subscribe(Ping, () => {}, { owner });
    return owner;
  });
  const before = bus.inspect();
  await expectCollected(ref);
  expect([before.subscriptions.length, bus.inspect().subscriptions.length]).toEqual([2, 1]);
});

test('leakThreshold blames the commonest stack, past the threshold and at each doubling', () => {
  const { bus } = setUp({ leakThreshold: 3 });
  const leaks = heard(bus, LeakSuspected);
  const { stackTraceLimit } = Error;
  const innocent = () => bus.subscribe(Ping, () => {});
  const guilty = () => bus.subscribe(Ping, () => {});
  for (let n = 0; n < 10; n++) innocent().unsubscribe();
  bus.subscribe(Pong, () => {});
  for (const subscribe of [innocent, guilty, guilty, guilty, guilty, guilty, guilty, innocent, guilty]) subscribe();
  expect(leaks.map(({ type, count }) => [type, count])).toEqual([
    [Ping, 4],
    [Ping, 8],
  ]);
  expect(leaks.map(({ stack }) => /guilty|innocent/.exec(stack)?.[0])).toEqual(['guilty', 'guilty']);
  expect(Error.stackTraceLimit).toBe(stackTraceLimit);
});

test('a handler that has settled is not running, even to the next one', async () => {
  const { bus, log } = setUp();
  bus.subscribe(Ping, async () => {});
  bus.subscribe(Ping, () => log.push(...bus.inspect().running));
  await bus.publishAsync(new Ping());
  expect(log).toEqual([]);
});
