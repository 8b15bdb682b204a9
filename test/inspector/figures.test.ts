import { EventAggregator, HandlerFailed } from 'tsyringe-event-aggregator';
import { deferred } from '../support/async.js';
import { Ask, fail, LoudPing, never, Ping, Pong, setUp } from '../support/bus.js';
import { served } from '../support/inspector.js';

/** A clock that moves only when told to. */
function clock() {
  let now = Math.ceil(performance.now());
  jest.spyOn(performance, 'now').mockImplementation(() => now);
  return (ms: number) => void (now += ms);
}

async function inspected(options = {}) {
  const { bus } = setUp();
  const { get, sends } = await served(bus, options);
  const row = async (name: string) => (await get('subscriptions')).groups.find(({ handler }: any) => handler === name);
  return { bus, get, sends, row };
}

test('subscriptions are counted for each handler and class', async () => {
  const bus = new EventAggregator();
  const { get } = await served(bus);
  const owner = {};
  for (let channel = 0; channel < 9; channel++) bus.subscribe(Ping, () => {}, { name: 'row', channel, owner });
  bus.handle(Ask, () => 1, { name: 'answer' });
  expect((await get('subscriptions')).groups).toMatchObject([
    { message: 'Ping', handler: 'row', kind: 'event', channels: ['0', '1', '2', '3', '…'], count: 9, weak: 9 },
    { message: 'Ask', handler: 'answer', kind: 'command', channels: [], count: 1, weak: 0 },
  ]);
  bus.unregister(owner);
});

test('a handler of a base class has the figures of every call, also of sends that are forgotten', async () => {
  const { bus, row } = await inspected({ limit: 1 });
  const pass = clock();
  bus.subscribe(Pong, () => {}, { name: 'audit' });
  bus.subscribe(Ping, ({ n }) => pass(n), { name: 'audit' });
  for (const ms of [10, 50, 30]) bus.publish(new LoudPing(ms));
  bus.publish(new Pong());
  expect(await row('audit')).toMatchObject({ message: 'Ping', use: { calls: 3, meanMs: 30, longestMs: 50 } });
});

test('a handler that ran once keeps its row', async () => {
  const { bus, row } = await inspected();
  const pass = clock();
  bus.subscribe(Ping, () => pass(20), { name: 'first', once: true });
  bus.publish(new Ping());
  expect(await row('first')).toMatchObject({ message: 'Ping', count: 0, use: { calls: 1, longestMs: 20 } });
});

test('a handler that hangs has the age of its oldest call', async () => {
  const { bus, row } = await inspected();
  const pass = clock();
  bus.subscribe(Ping, never, { name: 'hangs' });
  for (const ms of [700, 200]) {
    bus.publish(new Ping());
    pass(ms);
  }
  expect((await row('hangs')).use).toMatchObject({ calls: 2, running: 2, runningMs: 900 });
});

test('the 55th of 60 handlers is counted, and is kept in its flow because it is slow', async () => {
  const { bus, row, sends } = await inspected();
  const pass = clock();
  for (let n = 1; n <= 60; n++) bus.subscribe(Ping, () => pass(n === 55 ? 300 : 0), { name: `view ${n}` });
  bus.publish(new Ping());
  expect((await row('view 55')).use).toMatchObject({ calls: 1, longestMs: 300 });
  const [{ calls, omitted }] = await sends();
  expect([calls.length, omitted, calls[50].name]).toEqual([51, 9, 'view 55']);
});

test('of 300 async handlers, the one that hangs comes to be kept', async () => {
  const { bus, sends } = await inspected();
  const gate = deferred();
  for (let n = 0; n < 300; n++) bus.subscribe(Ping, n === 250 ? never : () => gate.promise, { name: `view ${n}` });
  bus.publish(new Ping());
  gate.resolve();
  const [{ calls, omitted }] = await sends();
  expect(calls.filter(({ outcome }) => outcome === 'running')).toMatchObject([{ name: 'view 250' }]);
  expect(calls.length + omitted).toBe(300);
});

test('middleware that fails after its handler has returned makes one failed call', async () => {
  const { bus, row, sends } = await inspected();
  const use = [{ deliver: (_: unknown, next: () => unknown) => (next(), fail(new Error('cannot commit'))()) }];
  bus.subscribe(Ping, () => {}, { name: 'saves', use });
  bus.publish(new Ping());
  expect((await row('saves')).use).toMatchObject({ calls: 1, failed: 1, running: 0 });
  expect((await sends())[0].calls).toMatchObject([{ outcome: 'failed', uncaught: true }]);
});

test('the report of a stalled queue marks the call that holds it, and is no call itself', async () => {
  const { bus, sends } = await inspected();
  jest.useFakeTimers({ doNotFake: ['performance', 'nextTick', 'queueMicrotask', 'setImmediate'] });
  try {
    bus.subscribe(Ping, never, { name: 'holds' });
    for (const n of [1, 2]) bus.enqueue(new Ping(n));
    await jest.advanceTimersByTimeAsync(31_000);
  } finally {
    jest.useRealTimers();
  }
  expect((await sends())[0].calls).toMatchObject([{ outcome: 'running', warning: expect.stringContaining('held up') }]);
});

test('a handler of notices has no figures, in place of false ones', async () => {
  const { bus, row } = await inspected();
  bus.subscribe(HandlerFailed, () => {}, { name: 'alerts' });
  bus.subscribe(Ping, fail(new Error('no')));
  bus.publish(new Ping());
  expect(await row('alerts')).not.toHaveProperty('use');
});

test('handlers that have ended are forgotten at a limit, and that is said', async () => {
  const { bus, get, row } = await inspected();
  bus.subscribe(Ping, () => {}, { name: 'stays' });
  for (let n = 0; n < 5010; n++) {
    bus.subscribe(Ping, () => {}, { name: `view ${n}`, once: true });
    bus.publish(new Ping());
  }
  const { groups, forgotten } = await get('subscriptions');
  expect([groups.filter(({ count }: any) => count === 0).length, forgotten > 0]).toEqual([5000, true]);
  expect((await row('stays')).use.calls).toBe(5010);
});
