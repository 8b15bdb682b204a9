import { getEventListeners } from 'node:events';
import {
  DuplicateHandlerError,
  EventAggregator,
  Handle,
  Subscribe,
  SubscriberCollected,
  Undelivered,
} from 'tsyringe-event-aggregator';
import { turn } from '../support/async.js';
import { Ask, eventVerbs, heard, LoudPing, Ping, Pong, setUp, warnings } from '../support/bus.js';
import { collectGarbage, collectUntil, dropped, expectCollected, expectSurvives, gc } from '../support/gc.js';

class View {
  pings = 0;
  pongs = 0;
  @Subscribe(Ping) ping() {
    this.pings++;
  }
  @Subscribe(Pong) pong() {
    this.pongs++;
  }
}

function registered(bus: EventAggregator, options?: object) {
  const view = new View();
  bus.register(view, options);
  return view;
}

describe('weak ownership', () => {
  // Each option closes over the owner where it can.
  const options: [string, (owner: object) => object][] = [
    ['no option', () => ({})],
    ['channel', () => ({ channel: 'a' })],
    ['signal', () => ({ signal: lasting.signal })],
    ['fallback', () => ({ fallback: true })],
    ['concurrency', () => ({ concurrency: 1 })],
    ['timeoutMs', () => ({ timeoutMs: 60_000 })],
    ['name', () => ({ name: 'named' })],
    ['priority', () => ({ priority: 1 })],
    ['once', (owner) => ({ once: true, filter: ({ n }: Ping) => !!owner && n === 2 })],
    ['replay', () => ({ replay: true })],
    ['evictAfter', () => ({ evictAfter: 1 })],
    ['filter', (owner) => ({ filter: () => !!owner })],
    ['schedule', (owner) => ({ schedule: ({ run }: any) => owner && queueMicrotask(run) })],
  ];
  const lasting = new AbortController();

  describe.each(options)('with %s', (name, optionsFor) => {
    const channel = name === 'channel' ? 'a' : undefined;
    function subscribeOwner(bus: EventAggregator) {
      const owner = { heard: [] as number[] };
      bus.subscribe(Ping, async ({ n }, { signal }) => owner.heard.push(n + +signal.aborted), {
        owner,
        ...optionsFor(owner),
      });
      return owner;
    }

    test('an inline handler lives as long as its owner, and no longer', async () => {
      const { bus } = setUp({ slowMs: 60_000, leakThreshold: 100 });
      const kept = subscribeOwner(bus);
      const lost = dropped(() => subscribeOwner(bus));
      bus.publish(new Ping(1), { channel });
      await expectCollected(lost);
      for (const [, send] of eventVerbs) await send(bus, new Ping(2), { channel });
      expect(kept.heard).toEqual(name === 'once' ? [2] : [1, 2, 2, 2]);
    });
  });

  test('a registered owner is collected, though its Subscription is kept', async () => {
    const { bus } = setUp();
    const { ref, subscription } = (() => {
      const view = new View();
      return { ref: new WeakRef(view), subscription: bus.register(view) };
    })();
    expect(subscription.active).toBe(true);
    await expectCollected(ref);
    expect([subscription.active, bus.hasSubscribers(Ping)]).toEqual([false, false]);
  });

  test('an owner is collected after a long burst of events', async () => {
    const { bus } = setUp();
    const ref = dropped(() => registered(bus));
    for (let n = 0; n < 200; n++) bus.publish(new Ping());
    expect(ref.deref()!.pings).toBe(200);
    await expectCollected(ref);
  });

  test('an owner whose handler never settles is collected', async () => {
    const { bus } = setUp();
    const ref = dropped(() => {
      const owner = {};
      bus.subscribe(Ping, () => new Promise(() => {}), { owner });
      return owner;
    });
    bus.publish(new Ping());
    await expectCollected(ref);
  });

  test.each([
    ['register', (bus: EventAggregator) => registered(bus, { keepAlive: true })],
    [
      'a second register, during a burst',
      (bus: EventAggregator) => {
        const view = registered(bus);
        for (let n = 0; n < 100; n++) bus.publish(new Pong());
        bus.register(view, { keepAlive: true });
        return view;
      },
    ],
    [
      'subscribe',
      (bus: EventAggregator) => {
        const owner = new View();
        bus.subscribe(Ping, owner.ping, { owner, keepAlive: true });
        return owner;
      },
    ],
  ])('keepAlive in %s holds the owner until it is unregistered', async (_, build) => {
    const { bus } = setUp();
    const ref = dropped(() => build(bus));
    await expectSurvives(ref);
    bus.publish(new Ping());
    expect(ref.deref()!.pings).toBe(1);
    bus.unregister(ref.deref()!);
    await expectCollected(ref);
  });

  test('a function without an owner is held until it is unsubscribed', async () => {
    const { bus } = setUp();
    const subscriptions: any[] = [];
    const ref = dropped(() => {
      const handler = () => {};
      subscriptions.push(bus.subscribe(Ping, handler));
      return handler;
    });
    bus.publish(new Ping());
    await expectSurvives(ref);
    subscriptions[0].unsubscribe();
    await expectCollected(ref);
  });

  test('an owner that lives lets go of a handler that was unsubscribed', async () => {
    const { bus } = setUp();
    const owner = {};
    const ref = dropped(() => {
      const handler = () => {};
      bus.subscribe(Ping, handler, { owner }).unsubscribe();
      return handler;
    });
    await expectCollected(ref);
    expect(bus.isRegistered(owner)).toBe(false);
  });

  test('SubscriberCollected names each handler that was still subscribed', async () => {
    const { bus } = setUp();
    const collected = heard(bus, SubscriberCollected);
    dropped(() => {
      const view = registered(bus);
      bus.unregister(view, Pong);
      return view;
    });
    await collectUntil(() => collected.length);
    await collectGarbage();
    expect(collected).toEqual([new SubscriberCollected('View.ping')]);
  });

  test('an event whose only subscriber was collected is undelivered', async () => {
    const { bus } = setUp();
    const undelivered = heard(bus, Undelivered);
    await expectCollected(dropped(() => registered(bus)));
    bus.publish(new Ping());
    expect(undelivered).toHaveLength(1);
  });
});

describe('what is left behind', () => {
  async function growthOf(action: () => void) {
    await collectGarbage();
    const before = process.memoryUsage().heapUsed;
    action();
    await collectUntil(() => process.memoryUsage().heapUsed - before < 2_000_000);
    return process.memoryUsage().heapUsed - before;
  }

  test('memory returns after 100,000 owners, with no later publish', async () => {
    const { bus } = setUp();
    const growth = await growthOf(() => {
      for (let n = 0; n < 100_000; n++) bus.subscribe(Ping, () => {}, { owner: {} });
      bus.publish(new Ping());
    });
    expect(growth).toBeLessThan(2_000_000);
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });

  test('memory returns after 50,000 channels', async () => {
    const { bus } = setUp();
    const all = heard(bus, Undelivered, { filter: () => false });
    const growth = await growthOf(() => {
      for (let channel = 0; channel < 50_000; channel++) {
        const { unsubscribe } = bus.subscribe(Ping, () => {}, { channel });
        bus.publish(new Ping(), { channel });
        unsubscribe();
      }
      for (let channel = 0; channel < 50_000; channel++) bus.publish(new Ping(), { channel: `nobody ${channel}` });
    });
    expect(growth).toBeLessThan(2_000_000);
    expect([all, bus.hasSubscribers(Ping)]).toEqual([[], false]);
  });

  test('a class without subscribers is collected', async () => {
    const { bus } = setUp();
    const ref = dropped(() => {
      class Temporary {}
      const { unsubscribe } = bus.subscribe(Temporary, () => {});
      bus.publish(new Temporary());
      bus.publish(new Temporary());
      unsubscribe();
      return Temporary;
    });
    await expectCollected(ref);
    expect(bus.inspect().subscriptions).toHaveLength(1);
  });

  test.each(eventVerbs)('%s keeps no message', async (_, send) => {
    const { bus } = setUp();
    bus.subscribe(Ping, () => {});
    bus.subscribe(Pong, async () => {});
    const refs = [Ping, Pong, Pong, Ping, Ping].map((Type) =>
      dropped(() => {
        const event = new Type();
        void send(bus, event);
        return event;
      }),
    );
    await expectCollected(...refs);
    expect(bus.hasSubscribers(Ping)).toBe(true);
  });
});

describe('subscribing twice', () => {
  test('registers an owner once, and either Subscription ends it', () => {
    const { bus } = setUp();
    const view = registered(bus);
    const again = bus.register(view);
    bus.publish(new Ping());
    again.unsubscribe();
    bus.publish(new Ping());
    expect(view.pings).toBe(1);
  });

  test('adds what was unregistered', () => {
    const { bus } = setUp();
    const view = registered(bus);
    bus.unregister(view, Ping);
    bus.register(view);
    bus.publish(new Ping());
    bus.publish(new Pong());
    expect(view).toMatchObject({ pings: 1, pongs: 1 });
  });

  test.each([0, 40])('counts one owner, class, function and channel once, beside %i others', (others) => {
    const { bus, log, logs } = setUp();
    const owner = {};
    const handler = logs('a');
    for (let channel = 0; channel < others; channel++) bus.subscribe(Ping, handler, { owner, channel });
    const first = bus.subscribe(Ping, handler, { owner });
    bus.subscribe(Ping, handler, { owner });
    bus.subscribe(Ping, logs('b'), { owner });
    bus.subscribe(LoudPing, handler, { owner });
    bus.subscribe(Ping, handler, { owner: log });
    bus.subscribe(Ping, handler, { owner, channel: 0 });
    bus.publish(new LoudPing());
    bus.publish(new Ping(), { channel: 0 });
    expect(log.splice(0)).toEqual(['a', 'b', 'a', 'a', 'a']);
    first.unsubscribe();
    bus.subscribe(Ping, handler, { owner });
    bus.subscribe(Ping, handler, { owner });
    bus.publish(new Ping());
    expect(log).toEqual(['b', 'a', 'a']);
    bus.unregister(owner);
    expect(bus.inspect().subscriptions).toHaveLength(2);
  });

  test('without an owner gives two independent subscriptions', () => {
    const { bus, log, logs } = setUp();
    const handler = logs('a');
    const first = bus.subscribe(Ping, handler);
    bus.subscribe(Ping, handler);
    bus.publish(new Ping());
    first.unsubscribe();
    first.unsubscribe();
    bus.publish(new Ping());
    expect(log).toHaveLength(3);
  });

  test('on two buses gives one subscription on each', () => {
    const [a, b] = [setUp().bus, setUp().bus];
    const view = registered(a);
    b.register(view);
    a.unregister(view);
    expect([a.isRegistered(view), b.isRegistered(view)]).toEqual([false, true]);
  });
});

test('register is all or nothing', () => {
  class Both {
    @Subscribe(Ping) on() {}
    @Handle(Ask) answer() {
      return 2;
    }
  }
  const { bus, log, logs } = setUp();
  bus.whileSubscribed(Ping, () => (log.push('start'), logs('stop')));
  bus.handle(Ask, () => 1);
  const owner = new Both();
  expect(() => bus.register(owner)).toThrow(DuplicateHandlerError);
  expect([bus.isRegistered(owner), bus.hasSubscribers(Ping), bus.requestSync(new Ask()), log]).toEqual([
    false,
    false,
    1,
    [],
  ]);
});

describe('ending', () => {
  test('using ends it', () => {
    const { bus } = setUp();
    {
      using subscription = bus.subscribe(Ping, () => {});
      expect([subscription.active, bus.hasSubscribers(Ping)]).toEqual([true, true]);
    }
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });

  test('a signal ends it, and any number share one listener', () => {
    const { bus } = setUp();
    const controller = new AbortController();
    const { signal } = controller;
    const subscriptions = Array.from({ length: 20 }, () => bus.subscribe(Ping, () => {}, { signal }));
    const view = registered(bus, { signal });
    subscriptions[0].unsubscribe();
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    controller.abort();
    expect([bus.hasSubscribers(Ping), bus.isRegistered(view), subscriptions[1].active]).toEqual([false, false, false]);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });

  test('a signal that has aborted subscribes nothing', () => {
    const { bus } = setUp();
    const signal = AbortSignal.abort();
    expect(bus.subscribe(Ping, () => {}, { signal }).active).toBe(false);
    expect(bus.register(new View(), { signal }).active).toBe(false);
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });

  test('unregister ends one class, or all', () => {
    const { bus } = setUp();
    const view = new View();
    const subscription = bus.register(view);
    const state = () => [
      bus.isRegistered(view, Ping),
      bus.isRegistered(view, Pong),
      bus.isRegistered(view),
      subscription.active,
    ];
    expect(state()).toEqual([true, true, true, true]);
    bus.unregister(view, Ping);
    expect(state()).toEqual([false, true, true, true]);
    bus.unregister(view);
    expect(state()).toEqual([false, false, false, false]);
  });

  describe.each(['dispose', Symbol.dispose, Symbol.asyncDispose])('%s of the owner', (key) => {
    test.each(['method', 'property'])('as a %s ends it at once, and still runs', (form) => {
      const { bus } = setUp();
      class Closable extends View {}
      const view: any = new Closable();
      (form === 'method' ? (Closable.prototype as any) : view)[key] = function (this: View, argument: unknown) {
        bus.publish(new Ping());
        return [this, argument];
      };
      const keys = Object.keys(view);
      bus.register(view);
      expect(view[key](1)).toEqual([view, 1]);
      expect([view.pings, bus.isRegistered(view), view[key].length, Object.keys(view)]).toEqual([0, false, 1, keys]);
    });
  });

  test('a frozen owner subscribes', () => {
    warnings();
    const { bus, log, logs } = setUp();
    const owner = Object.freeze({ dispose() {} });
    bus.subscribe(Ping, logs('heard'), { owner });
    bus.publish(new Ping());
    expect(log).toEqual(['heard']);
  });
});

test("a watched dispose method can still be replaced by a test's spy", () => {
  class Closable extends View {
    dispose() {}
  }
  const view = new Closable();
  setUp().bus.register(view);
  expect(Object.getOwnPropertyDescriptor(view, 'dispose')).toMatchObject({
    configurable: true,
    writable: true,
    enumerable: false,
  });
});

test('an owner that was collected hears nothing and is no subscriber, even before its finalizer has run', async () => {
  const { bus, failures } = setUp();
  const undelivered = heard(bus, Undelivered);
  const ref = dropped(() => registered(bus));
  bus.publish(new Ping());
  await turn();
  gc();
  bus.publish(new Ping());
  expect([ref.deref(), bus.hasSubscribers(Ping), undelivered.length, failures]).toEqual([undefined, false, 1, []]);
});

test('a dropped bus is collected with an owner that only the bus refers to', async () => {
  const ref = dropped(() => {
    const { bus } = setUp();
    const owner = registered(bus);
    bus.subscribe(Ping, () => owner);
    return owner;
  });
  await expectCollected(ref);
  expect(ref.deref()).toBeUndefined();
});

test('the subscriptions of collected owners do not pile up where finalizers have stopped, as on Node 20', async () => {
  // Not a spy, which would remember every target.
  const register = Object.getOwnPropertyDescriptor(FinalizationRegistry.prototype, 'register')!;
  FinalizationRegistry.prototype.register = () => {};
  try {
    const { bus } = setUp();
    const collected = heard(bus, SubscriberCollected);
    for (let round = 0; round < 8; round++) {
      for (let owners = 0; owners < 500; owners++) bus.subscribe(Ping, () => {}, { owner: {} });
      await collectGarbage();
    }
    expect(collected.length).toBeGreaterThanOrEqual(2000);
  } finally {
    Object.defineProperty(FinalizationRegistry.prototype, 'register', register);
  }
});
