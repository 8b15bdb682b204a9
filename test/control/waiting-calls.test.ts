import {
  type EventAggregator,
  HandlerEvicted,
  type Middleware,
  NoHandlerError,
  QueueFullError,
  Subscribe,
  type Subscription,
} from 'tsyringe-event-aggregator';
import { deferred, isPending, rejection, turn, until } from '../support/async.js';
import { Ask, fail, heard, later, listen, never, Ping, Poll, Pong, rootOf, setUp } from '../support/bus.js';

interface Handles {
  bus: EventAggregator;
  subscription: Subscription;
  controller: AbortController;
  owner: { dispose(): void };
}

function subscribed(type: object, handler: (message: any) => unknown, options?: object) {
  const setup = setUp();
  const [controller, owner] = [new AbortController(), { dispose() {} }];
  const logging = (message: any) => (setup.log.push(message.n), handler(message));
  const subscription = listen(setup.bus, type, logging, { ...options, owner, signal: controller.signal });
  return { ...setup, subscription, controller, owner };
}

/** Tries three times, and waits for `pause` in between. */
const retrying = (pause: () => unknown): Middleware => ({
  async deliver(_, next) {
    for (let attempt = 1; ; attempt++) {
      try {
        return await next();
      } catch (error) {
        if (attempt === 3) throw error;
        await pause();
      }
    }
  },
});

describe.each<[string, (handles: Handles) => void]>([
  ['unsubscribe', ({ subscription }) => subscription.unsubscribe()],
  ['its signal', ({ controller }) => controller.abort()],
  ['unregister', ({ bus, owner }) => bus.unregister(owner)],
  ["its owner's disposal", ({ owner }) => owner.dispose()],
])('when a subscription ends by %s', (how, end) => {
  test('a request that waits behind a hung call gets a NoHandlerError at once', async () => {
    const setup = subscribed(Ask, never, { concurrency: 1 });
    const [first, ...waiting] = [0, 1, 2].map((n) => setup.bus.request(new Ask(n)));
    end(setup);
    for (const error of await Promise.all(waiting.map(rejection))) expect(error).toBeInstanceOf(NoHandlerError);
    expect([await isPending(first), setup.log, setup.failures]).toEqual([true, [0], []]);
  });

  test('publishAsync and the queue go on to the next handler and the next event', async () => {
    const setup = subscribed(Ping, never, { concurrency: 1 });
    const { bus, log, failures } = setup;
    const pings = heard(bus, Ping);
    bus.publish(new Ping(0));
    const sent = bus.publishAsync(new Ping(1));
    for (const n of [2, 3]) bus.enqueue(new Ping(n));
    expect(await isPending(sent)).toBe(true);
    end(setup);
    await sent;
    await until(() => pings.length === 4, 1000);
    expect([log, failures]).toEqual([[0], []]);
  });

  test('collect gives the replies of the others', async () => {
    const setup = subscribed(Poll, never, { concurrency: 1 });
    setup.bus.subscribe(Poll, () => 7);
    const [, second] = [0, 1].map(() => setup.bus.collect(new Poll()));
    end(setup);
    expect(await second).toEqual([7]);
  });

  test('drain stops waiting for the calls behind one that timed out', async () => {
    const setup = subscribed(Ping, never, { concurrency: 1, timeoutMs: 1 });
    for (const n of [0, 1]) setup.bus.publish(new Ping(n));
    await until(() => setup.failures.length);
    const drained = setup.bus.drain();
    expect(await isPending(drained)).toBe(true);
    end(setup);
    await drained;
    expect([setup.log, setup.failures.length]).toEqual([[0], 1]);
  });

  test('drain stops waiting for a scheduled call', async () => {
    const setup = subscribed(Ping, never, { schedule() {} });
    setup.bus.publish(new Ping());
    const drained = setup.bus.drain();
    end(setup);
    await drained;
    expect(setup.log).toEqual([]);
  });

  test.each([Ping, Ask])('a retry does not call its handler of %p again', async (Type) => {
    const setup = subscribed(Type, fail('x'));
    const gate = deferred();
    setup.bus.use(retrying(() => gate.promise));
    const sent = Type === Ask ? rejection(setup.bus.request(new Ask())) : setup.bus.publish(new Ping());
    await turn();
    end(setup);
    gate.resolve();
    // The call was running, so a disposal has aborted it.
    if (sent) expect((await sent).name).toBe(how === "its owner's disposal" ? 'AbortError' : 'NoHandlerError');
    await setup.bus.drain();
    expect(setup.log).toEqual([0]);
  });
});

test('the call that once has taken still runs after its wait in a mailbox', async () => {
  const { bus, log } = setUp();
  const gate = deferred();
  class View {
    @Subscribe(Ping, { concurrency: 1 })
    @Subscribe(Pong, { concurrency: 1, once: true })
    show({ n }: Ping) {
      log.push(n);
      return gate.promise;
    }
  }
  bus.register(new View(), { keepAlive: true });
  for (const event of [new Ping(1), new Pong(2), new Pong(3)]) bus.publish(event);
  expect(log).toEqual([1]);
  gate.resolve();
  await bus.drain();
  expect(log).toEqual([1, 2]);
});

describe.each<[string, object]>([
  ['debounceMs', { debounceMs: 1 }],
  ['a schedule', { schedule: ({ run }: any) => turn().then(run) }],
  ['a schedule and debounceMs', { schedule: ({ run }: any) => run(), debounceMs: 1 }],
  ['middleware', { use: [{ deliver: later }] }],
])('the call that once has taken, while it waits for %s,', (_, options) => {
  test.each<[string, (handles: Handles) => void, number[]]>([
    ['is dropped when its owner is disposed', ({ owner }) => owner.dispose(), []],
    ['still runs after unregister', ({ bus, owner }) => bus.unregister(owner), [1]],
  ])('%s', async (_, end, expected) => {
    const setup = subscribed(Ping, () => {}, { ...options, once: true });
    setup.bus.publish(new Ping(1));
    end(setup);
    await setup.bus.drain();
    await turn();
    expect([setup.log, setup.failures]).toEqual([expected, []]);
  });
});

test('the call that once has taken is dropped from a mailbox when its owner is disposed', async () => {
  const { bus, log } = setUp();
  const gate = deferred();
  class View {
    @Subscribe(Ping, { concurrency: 1 })
    @Subscribe(Pong, { concurrency: 1, once: true })
    show({ n }: Ping) {
      log.push(n);
      return gate.promise;
    }
    dispose() {}
  }
  const view = new View();
  bus.register(view);
  for (const event of [new Ping(1), new Pong(2)]) bus.publish(event);
  view.dispose();
  gate.resolve();
  await bus.drain();
  expect(log).toEqual([1]);
});

test('a handler with once is not retried after it has disposed its owner', async () => {
  const setup = subscribed(Ping, () => (setup.owner.dispose(), fail('x')()), { once: true, use: [retrying(turn)] });
  setup.bus.publish(new Ping(1));
  await setup.bus.drain();
  expect([setup.log, setup.failures.length]).toEqual([[1], 1]);
});

test('a handler with once is not called if the end of its subscription disposes its owner', () => {
  const { bus, log, owner } = subscribed(Ping, () => {}, { once: true });
  bus.whileSubscribed(Ping, () => () => owner.dispose());
  bus.publish(new Ping());
  expect(log).toEqual([]);
});

test('a burst that overfills a mailbox evicts no healthy handler, and the accepted calls run', async () => {
  const { bus, log, failures } = setUp({ queueLimit: 2 });
  const evicted = heard(bus, HandlerEvicted);
  const subscription = bus.subscribe(Ping, async ({ n }) => log.push(n), { concurrency: 1, evictAfter: 2 });
  for (let n = 0; n < 8; n++) bus.publish(new Ping(n));
  await bus.drain();
  expect([log, evicted, subscription.active]).toEqual([[0, 1, 2], [], true]);
  expect(failures.map(({ error }) => error)).toEqual(Array(5).fill(expect.any(QueueFullError)));
});

test('a QueueFullError that the handler itself throws counts towards evictAfter', () => {
  const { bus } = setUp();
  const subscription = bus.subscribe(Ping, fail(new QueueFullError('of another queue')), {
    concurrency: 1,
    evictAfter: 1,
  });
  bus.publish(new Ping());
  expect(subscription.active).toBe(false);
});

test.each(["the bus's middleware", 'use'])(
  'a retry in %s waits until the attempt that timed out has settled',
  async (where) => {
    const { bus } = setUp();
    const gates: ReturnType<typeof deferred<number>>[] = [];
    const signals: AbortSignal[] = [];
    const retry = retrying(() => {});
    if (where !== 'use') bus.use(retry);
    bus.handle(Ask, (_, { signal }) => (signals.push(signal) > 1 ? 7 : gates[gates.push(deferred()) - 1].promise), {
      concurrency: 1,
      timeoutMs: 1,
      use: where === 'use' ? [retry] : undefined,
    });
    const asked = bus.request(new Ask());
    await until(() => signals[0].aborted);
    await turn();
    expect(signals).toHaveLength(1);
    gates[0].resolve(0);
    expect([await asked, signals.length]).toEqual([7, 2]);
  },
);

describe('a method with several decorators', () => {
  function stacked(limits: (number | undefined)[]) {
    const gate = deferred();
    const started: number[] = [];
    class Worker {
      @Subscribe(Ping, { concurrency: limits[0] })
      @Subscribe(Pong, { concurrency: limits[1] })
      work({ n }: Ping) {
        started.push(n);
        return gate.promise;
      }
      @Subscribe(Poll, { concurrency: 1 }) other() {
        return 7;
      }
    }
    return { Worker, gate, started };
  }

  describe.each(['registered', 'listed'])('that is %s', (how) => {
    test.each([
      [[1, 1], 1],
      [[3, 2], 2],
      [[2, 3], 2],
      [[undefined, 1], 1],
      [[1, undefined], 1],
    ])('with the limits %p runs %i at once, in order of arrival', async (limits, most) => {
      const { Worker, gate, started } = stacked(limits);
      const { bus } = rootOf({ subscribers: how === 'listed' ? [Worker] : [] });
      if (how === 'registered') bus.register(new Worker(), { keepAlive: true });
      for (const n of [0, 1, 2, 3]) bus.publish(n % 2 ? new Pong(n) : new Ping(n));
      expect([started.length, await bus.collect(new Poll())]).toEqual([most, [7]]);
      gate.resolve();
      await bus.drain();
      expect(started).toEqual([0, 1, 2, 3]);
    });
  });

  test('has a limit for each owner, whatever channels it is registered on', () => {
    const { Worker, started } = stacked([1, 1]);
    const { bus } = setUp();
    for (const worker of [new Worker(), new Worker()]) {
      for (const channel of [1, 2]) bus.register(worker, { channel, keepAlive: true });
    }
    for (const channel of [1, 2]) bus.publish(new Ping(channel), { channel });
    expect(started).toEqual([1, 1]);
  });

  test("keeps the other decorator's waiting calls when one is unregistered", async () => {
    const { Worker, gate, started } = stacked([1, 1]);
    const { bus } = setUp();
    const worker = new Worker();
    bus.register(worker);
    for (const n of [0, 1, 2, 3]) bus.publish(n % 2 ? new Pong(n) : new Ping(n));
    bus.unregister(worker, Ping);
    gate.resolve();
    await bus.drain();
    expect([started, bus.isRegistered(worker)]).toEqual([[0, 1, 3], true]);
  });
});
