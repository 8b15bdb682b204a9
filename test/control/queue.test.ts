import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import { QueueFullError } from 'tsyringe-event-aggregator';
import { deferred, thrown, turn } from '../support/async.js';
import { heard, Ping, setUp } from '../support/bus.js';

test('enqueue returns at once, and delivers one event at a time, its handlers awaited', async () => {
  const { bus, log } = setUp();
  const gate = deferred();
  bus.subscribe(Ping, ({ n }) => (log.push(`a${n}`), gate.promise));
  bus.subscribe(Ping, ({ n }) => log.push(`b${n}`));
  bus.enqueue(new Ping(1));
  bus.enqueue(new Ping(2));
  expect([log, bus.inspect().queued]).toEqual([[], 2]);
  await turn();
  expect([log, bus.inspect().queued]).toEqual([['a1'], 1]);
  bus.enqueue(new Ping(3), { priority: 1 });
  gate.resolve();
  await bus.drain();
  expect(log).toEqual(['a1', 'b1', 'a3', 'b3', 'a2', 'b2']);
});

test('any events come out by priority, then first in', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom(-Infinity, -1, 0, 0.5, 2, Infinity), { size: 'medium' }),
      async (priorities) => {
        const { bus } = setUp();
        const pings = heard(bus, Ping);
        priorities.forEach((priority, n) => bus.enqueue(new Ping(n), { priority }));
        await bus.drain();
        expect(pings.map(({ n }) => n)).toEqual(
          [...priorities.keys()].sort((a, b) => priorities[b] - priorities[a] || a - b),
        );
      },
    ),
    { seed: 1 },
  ));

test('the handlers of a queued event are those at its delivery', async () => {
  const { bus } = setUp();
  bus.enqueue(new Ping());
  const pings = heard(bus, Ping);
  await bus.drain();
  expect(pings).toHaveLength(1);
});

test('a queue that never empties lets other tasks run, even if the clock stands still', async () => {
  jest.spyOn(Date, 'now').mockReturnValue(0);
  const { bus } = setUp();
  let other = false;
  let rounds = 0;
  setImmediate(() => (other = true));
  bus.subscribe(Ping, () => other || ++rounds > 100_000 || bus.enqueue(new Ping()));
  bus.enqueue(new Ping());
  await bus.drain();
  expect(other).toBe(true);
  expect(rounds).toBeLessThanOrEqual(2000);
});

test('a few slow handlers let other tasks run, and fake timers do not stop the queue', async () => {
  const { bus, log, logs } = setUp();
  setImmediate(logs('other'));
  jest.useFakeTimers();
  try {
    bus.subscribe(Ping, ({ n }) => (log.push(n), jest.advanceTimersByTime(10)));
    for (const n of [1, 2, 3]) bus.enqueue(new Ping(n));
    await bus.drain();
  } finally {
    jest.useRealTimers();
  }
  // Which of two pauses it gets depends on the phase of the event loop.
  expect(log.join()).toMatch(/^1,(other,2|2,other),3$/);
});

test('an idle queue starts before the next task, however long its sender runs on', async () => {
  const { bus, log, logs } = setUp();
  bus.subscribe(Ping, logs('queued'));
  setImmediate(logs('other'));
  let now = 0;
  jest.spyOn(Date, 'now').mockImplementation(() => (now += 1000));
  for (const _ of [1, 2]) {
    bus.enqueue(new Ping());
    await bus.drain();
  }
  await turn();
  expect(log).toEqual(['queued', 'queued', 'other']);
});

test.each([
  [{ queueLimit: 3 }, 3],
  [undefined, 100_000],
])('with %p the sender of one too many gets a QueueFullError, and nothing is lost', async (options, limit) => {
  const { bus } = setUp(options);
  const pings = heard(bus, Ping);
  for (let n = 0; n < limit; n++) bus.enqueue(new Ping(n));
  const error = thrown(() => bus.enqueue(new Ping()));
  expect(error).toBeInstanceOf(QueueFullError);
  expect(error.message).toBe(
    `The queue is at its limit of ${limit}, so Ping was refused: send less, or raise queueLimit.`,
  );
  await bus.drain();
  expect(pings).toHaveLength(limit);
});

test.each([
  ['the queue', 'enqueue', {}],
  ['a mailbox', 'publish', { concurrency: 1 }],
  ['a mailbox behind the queue', 'enqueue', { concurrency: 1 }],
] as const)("a handler that runs from %s has its own sender's async context", async (_, verb, options) => {
  const storage = new AsyncLocalStorage<number>();
  const { bus, log } = setUp();
  for (const _ of [1, 2]) bus.subscribe(Ping, async ({ n }) => (log.push([n, storage.getStore()]), turn()), options);
  const { resume } = bus.suspend();
  if (verb === 'publish') resume();
  for (const n of [1, 2]) storage.run(n, () => bus[verb](new Ping(n)));
  storage.run(99, resume);
  bus[verb](new Ping(3));
  await bus.drain();
  expect(log).toEqual([
    [1, 1],
    [1, 1],
    [2, 2],
    [2, 2],
    [3, undefined],
    [3, undefined],
  ]);
  storage.disable();
});
