import 'reflect-metadata';
import { Lifecycle } from 'tsyringe';
import {
  ANY_CHANNEL,
  BusDisposedError,
  CascadeError,
  EventAggregator,
  HandlerFailed,
  QueueFullError,
  registerEventAggregator,
  Subscribe,
  type MessageContext,
  retry,
  type SubscribeOptions,
} from 'tsyringe-event-aggregator';
import { scopeOf as recordOf } from '../../src/internal/scopes.js';
import { deferred, isPending, rejection, turn } from '../support/async.js';
import {
  Ask,
  eventVerbs,
  heard,
  listen,
  never,
  Ping,
  Pong,
  rootOf,
  scopeOf,
  setUp,
  untilAborted,
} from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';

describe('createScope', () => {
  test.each(eventVerbs)('gives a bus whose %s reaches it and its ancestors, and never a sibling', async (_, send) => {
    const { bus: root, log, logs } = setUp();
    const [middle, sibling] = [root.createScope(), root.createScope()];
    const leaf = middle.createScope();
    for (const [name, bus] of Object.entries({ root, middle, leaf, sibling })) bus.subscribe(Ping, logs(name));
    await send(middle, new Ping());
    await send(middle, new Ping(), { broadcast: true });
    expect([log, leaf instanceof EventAggregator]).toEqual([['root', 'middle', 'root', 'middle', 'leaf'], true]);
  });

  test('gives a bus that follows the routes above it, before and after it has subscribers of its own', () => {
    const { bus, log, logs } = setUp();
    const leaf = bus.createScope().createScope();
    const steps = [bus, leaf, bus].map((each, n) => () => each.subscribe(Ping, logs(n)));
    const subscriptions = steps.map((step) => {
      const subscription = step();
      leaf.publish(new Ping());
      return subscription;
    });
    bus.publish(new Ping());
    for (const at of [1, 0]) {
      subscriptions[at].unsubscribe();
      leaf.publish(new Ping());
    }
    expect(log.join('')).toBe(['0', '01', '012', '02', '02', '2'].join(''));
  });

  test("takes options for that scope and those below, over its parent's", () => {
    const { bus, failures } = setUp({ maxDepth: 1, queueLimit: 1 });
    const leaf = bus.createScope({ queueLimit: 2 }).createScope();
    for (const [each, room] of [
      [bus, 1],
      [leaf, 2],
    ] as const) {
      for (let n = 0; n < room; n++) each.enqueue(new Pong());
      expect(() => each.enqueue(new Ping())).toThrow(QueueFullError);
    }
    leaf.subscribe(Ping, ({ n }) => n || leaf.publish(new Ping(1)));
    leaf.publish(new Ping());
    expect(failures).toMatchObject([{ error: expect.any(CascadeError) }]);
  });

  test.each([[{ maxDepth: 0 }], [{ subscribers: [] }], ['request']])('refuses %p', (options) => {
    expect(() => new EventAggregator().createScope(options as any)).toThrow(/createScope/);
  });

  test('on a disposed bus is a BusDisposedError', () => {
    const bus = new EventAggregator();
    bus.dispose();
    expect(() => bus.createScope()).toThrow(BusDisposedError);
  });

  test('takes listed classes from the nearest container', () => {
    const heardBy: object[] = [];
    class Session {
      @Subscribe(Ping) hear() {
        heardBy.push(this);
      }
    }
    const root = rootOf();
    root.container.register(Session, { useClass: Session }, { lifecycle: Lifecycle.ContainerScoped });
    registerEventAggregator(root.container, { subscribers: [Session] });
    const request = scopeOf(root.container);
    const created = request.bus.createScope();
    for (const bus of [created.createScope(), request.bus, root.bus.createScope()]) bus.publish(new Ping());
    created.dispose();
    request.bus.publish(new Ping());
    const instances = [request, root].map(({ container }) => container.resolve(Session));
    expect(heardBy.map((instance) => instances.indexOf(instance as Session))).toEqual([0, 0, 1, 0]);
  });

  test('gives a bus that is collected when nothing refers to it', async () => {
    const { bus } = setUp();
    heard(bus, Ping);
    const scope = dropped(() => {
      const created = bus.createScope();
      created.subscribe(Ping, () => created.signal);
      created.use({ send: (_, next) => next() });
      created.publish(new Ping());
      return created;
    });
    await expectCollected(scope);
    expect(bus.hasSubscribers(Ping)).toBe(true);
  });
});

describe("a bus's signal", () => {
  test.each(['before', 'after'])('that is read %s the disposal is aborted, below and not above', (when) => {
    const root = new EventAggregator();
    const middle = root.createScope();
    const buses = [root, middle, middle.createScope(), root.createScope()];
    const early = when === 'before' ? buses.map(({ signal }) => signal) : undefined;
    middle.dispose();
    const signals = early ?? buses.map(({ signal }) => signal);
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, true, true, false]);
    expect([signals[1].reason, signals[1] === middle.signal]).toEqual([expect.any(BusDisposedError), true]);
  });

  test("aborts with the bus's container, and ends what was subscribed with it above", async () => {
    const root = rootOf();
    const request = scopeOf(root.container);
    const subscription = root.bus.subscribe(Ping, never, { signal: request.bus.signal });
    await request.container.dispose();
    expect([subscription.active, root.bus.signal.aborted]).toEqual([false, false]);
    await root.container.dispose();
    expect(root.bus.signal.aborted).toBe(true);
  });

  test('aborts with the root, though nobody keeps its scope', async () => {
    const root = new EventAggregator();
    const { signal } = root.createScope();
    await expectCollected(dropped(() => ({})));
    root.dispose();
    expect(signal.aborted).toBe(true);
  });
});

describe('a root handler that is still running when the scope of its send is disposed', () => {
  describe.each(['publish', 'enqueue'] as const)('by %s', (verb) => {
    async function disposeUnder(options?: SubscribeOptions) {
      const { bus, failures } = setUp();
      const gate = deferred();
      const log: unknown[] = [];
      const slow = async ({ n }: Ping, { signal }: MessageContext) => {
        await gate.promise;
        log.push([n, signal.aborted]);
      };
      bus.subscribe(Ping, slow, options);
      const scope = bus.createScope();
      if (options?.concurrency) bus.publish(new Ping(0));
      scope[verb](new Ping(1));
      await turn();
      scope.dispose();
      return { bus, failures, gate, log };
    }

    test('finishes, and the root waits for it', async () => {
      const { bus, failures, gate, log } = await disposeUnder();
      const drained = bus.drain();
      expect(await isPending(drained)).toBe(true);
      gate.resolve();
      await drained;
      expect([log, failures]).toEqual([[[1, false]], []]);
    });

    test('keeps its place in its mailbox', async () => {
      const { bus, failures, gate, log } = await disposeUnder({ concurrency: 1 });
      gate.resolve();
      await bus.drain();
      expect([log.flat(), failures]).toEqual([[0, false, 1, false], []]);
    });

    test('goes on with its retries, and its last failure is reported', async () => {
      const { bus, failures, gate } = await disposeUnder({ use: [retry({ backoffMs: 0 })] });
      gate.reject(new Error('No mail server'));
      await bus.drain();
      expect(failures).toMatchObject([{ handler: 'slow', error: new Error('No mail server') }]);
    });

    test('is aborted when the root is disposed too', async () => {
      const { bus, gate, log } = await disposeUnder();
      bus.dispose();
      gate.resolve();
      await turn();
      expect(log).toEqual([[1, true]]);
    });
  });

  test("outlasts its container's wait, through all its attempts", async () => {
    const root = rootOf({ disposeTimeoutMs: 20 });
    const failures = heard(root.bus, HandlerFailed);
    const gate = deferred();
    const attempts: unknown[] = [];
    const mail = async (_: Ping, { attempt = 1 }: MessageContext) => {
      await gate.promise;
      if (attempts.push(attempt) < 3) throw new Error('No mail server');
    };
    root.bus.subscribe(Ping, mail, { use: [retry({ backoffMs: 0 })] });
    const { bus, container } = scopeOf(root.container);
    bus.publish(new Ping());
    await container.dispose();
    gate.resolve();
    await root.bus.drain();
    expect([attempts, failures]).toEqual([[1, 2, 3], []]);
  });

  test('is reported to the sender alone, if that awaits it', async () => {
    const { bus, failures } = setUp();
    for (const Type of [Ping, Ask]) listen(bus, Type, (_, context) => untilAborted(context));
    const scope = bus.createScope();
    const sent = [scope.publishAsync(new Ping()), scope.request(new Ask())].map(rejection);
    scope.dispose();
    expect(await Promise.all(sent)).toEqual([expect.any(BusDisposedError), expect.any(BusDisposedError)]);
    await turn();
    expect(failures).toEqual([]);
  });

  test("is not like the scope's own handler, which is aborted in silence", async () => {
    const { bus, failures } = setUp();
    const scope = bus.createScope();
    scope.subscribe(Ping, (_, context) => untilAborted(context));
    scope.publish(new Ping());
    scope.dispose();
    await turn();
    expect(failures).toEqual([]);
  });
});

test("a scope keeps no route for each channel on which its ancestor's subscribers came and went", () => {
  const root = new EventAggregator();
  const scope = root.createScope();
  const pings = heard(scope, Ping, { channel: ANY_CHANNEL });
  for (let channel = 0; channel < 1000; channel++) {
    root.subscribe(Ping, () => {}, { channel, once: true });
    scope.publish(new Ping(), { channel });
  }
  expect(pings).toHaveLength(1000);
  expect(recordOf(scope).routes!.get(Ping.prototype)!.channels!.size).toBeLessThan(30);
});
