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
  const aborted = { message: new Ping(), handler: 'slow', id: 'one', error: expect.any(BusDisposedError) };

  test.each([
    ['publish', 'heeds', untilAborted],
    ['publish', 'ignores', never],
    ['enqueue', 'heeds', untilAborted],
  ] as const)('is reported once after %s, if it %s its signal', async (verb, _, handler) => {
    const { bus, failures } = setUp();
    bus.subscribe(Ping, (_, context) => handler(context), { name: 'slow' });
    const scope = bus.createScope();
    scope[verb](new Ping(), { id: 'one' });
    await turn();
    scope.dispose();
    await turn();
    expect(failures).toMatchObject([aborted]);
    expect(await isPending(bus.drain())).toBe(false);
  });

  test("is reported after its container's wait, and not if it ends in time", async () => {
    const root = rootOf({ disposeTimeoutMs: 20 });
    const failures = heard(root.bus, HandlerFailed);
    const gate = deferred();
    root.bus.subscribe(Ping, ({ n }, context) => (n ? gate.promise : untilAborted(context)), { name: 'slow' });
    const { bus, container } = scopeOf(root.container);
    for (const n of [1, 0]) bus.publish(new Ping(n), { id: 'one' });
    const disposed = container.dispose();
    gate.resolve();
    await disposed;
    await turn();
    expect(failures).toMatchObject([aborted]);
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
