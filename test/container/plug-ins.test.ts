import 'reflect-metadata';
import { getEventListeners } from 'node:events';
import { Lifecycle } from 'tsyringe';
import { type EventAggregator, Handle, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { thrown } from '../support/async.js';
import { Ask, logger, Ping, Poll, Pong, rootOf, scopeOf } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';

/** Each call gives a new version of the class, as loading its module again would. */
function load(bus: EventAggregator, log: unknown[], version: number) {
  class Plugin {
    constructor() {
      bus.subscribe(Pong, () => log.push(`owned ${version}`), { owner: this });
    }
    @Subscribe(Ping) hear() {
      log.push(`listed ${version}`);
    }
    @Handle(Ask) answer() {
      return version;
    }
  }
  return Plugin;
}

test('one AbortController undoes all that a plug-in listed, subscribed, handled and added', async () => {
  const { bus, container } = rootOf();
  const { log, logs } = logger();
  const controller = new AbortController();
  const { signal } = controller;
  class Other extends Ask {}
  registerEventAggregator(container, { subscribers: [load(bus, log, 1)], signal });
  bus.subscribe(Poll, () => 1, { signal });
  bus.handle(Other, () => 1, { signal });
  bus.use({ send: (_, next) => (log.push('middleware'), next()) }, { signal });
  bus.whileSubscribed(Poll, () => logs('stopped'), { signal });
  bus.publish(new Ping());
  controller.abort();
  for (const Type of [Ping, Pong]) bus.publish(new Type());
  expect([log, bus.inspect().subscriptions]).toEqual([['middleware', 'listed 1', 'stopped'], []]);
  expect([bus.signal.aborted, await bus.collect(new Poll())]).toEqual([false, []]);
});

describe.each(['its signal', 'unregister'])('a class that is unlisted by %s', (how) => {
  function listed({ bus, container }: ReturnType<typeof rootOf>, Class: new () => object) {
    const controller = new AbortController();
    registerEventAggregator(container, { subscribers: [Class], signal: controller.signal });
    return () => (how === 'unregister' ? bus.unregister(Class) : controller.abort());
  }

  test.each([Lifecycle.Transient, Lifecycle.Singleton, Lifecycle.ContainerScoped])(
    'ends what its instance owns, and its new version leaves one handler (lifecycle %i)',
    (lifecycle) => {
      const root = rootOf();
      const { bus } = root;
      const log: unknown[] = [];
      for (const version of [1, 2]) {
        const Plugin = load(bus, log, version);
        root.container.register(Plugin, { useClass: Plugin }, { lifecycle });
        const unlist = listed(root, Plugin);
        for (const Type of [Ping, Pong]) bus.publish(new Type());
        expect(bus.requestSync(new Ask())).toBe(version);
        expect(bus.inspect().subscriptions.map(({ handler }) => handler)).toContain('Plugin.hear');
        unlist();
        expect([bus.inspect().subscriptions, bus.isRegistered(Plugin)]).toEqual([[], false]);
      }
      expect(log).toEqual(['listed 1', 'owned 1', 'listed 2', 'owned 2']);
    },
  );

  test('ends what its instances own in every scope', () => {
    const root = rootOf();
    const log: unknown[] = [];
    const Plugin = load(root.bus, log, 1);
    root.container.register(Plugin, { useClass: Plugin }, { lifecycle: Lifecycle.ContainerScoped });
    const unlist = listed(root, Plugin);
    const scopes = [scopeOf(root.container), scopeOf(root.container)];
    for (const { bus } of scopes) bus.publish(new Ping());
    unlist();
    for (const { bus } of [...scopes, scopeOf(root.container)])
      for (const Type of [Ping, Pong]) bus.publish(new Type());
    expect(log).toEqual(['listed 1', 'listed 1']);
  });

  test('before its first message is never built', () => {
    const root = rootOf();
    const log: unknown[] = [];
    listed(root, load(root.bus, log, 1))();
    for (const Type of [Ping, Pong]) root.bus.publish(new Type());
    expect(log).toEqual([]);
  });

  test('lets go of its instance', async () => {
    const root = rootOf();
    const instance = dropped(() => {
      const Plugin = load(root.bus, [], 1);
      const unlist = listed(root, Plugin);
      let built!: object;
      const spy = root.bus.use({ deliver: ({ owner }, next) => ((built = owner!), next()) });
      root.bus.publish(new Ping());
      spy.unsubscribe();
      unlist();
      return built;
    });
    await expectCollected(instance);
    expect(root.bus.hasSubscribers(Ping)).toBe(false);
  });
});

test('unlisting a class for one message leaves what its instance owns for others', () => {
  const { bus, container } = rootOf();
  const log: unknown[] = [];
  const Plugin = load(bus, log, 1);
  registerEventAggregator(container, { subscribers: [Plugin] });
  bus.publish(new Ping());
  bus.unregister(Plugin, Ping);
  for (const Type of [Ping, Pong]) bus.publish(new Type());
  expect(log).toEqual(['listed 1', 'owned 1']);
});

describe("a listing's signal", () => {
  class Core {
    @Subscribe(Ping) hear() {}
  }
  class Extra {
    @Subscribe(Pong) hear() {}
  }

  test('that has aborted lists nothing, and still gives the bus', () => {
    const { bus } = rootOf({ subscribers: [Core], signal: AbortSignal.abort() });
    expect([bus.isRegistered(Core), bus.signal.aborted]).toEqual([false, false]);
  });

  test('ends its own list alone', () => {
    const { bus, container } = rootOf({ subscribers: [Core] });
    const controller = new AbortController();
    registerEventAggregator(container, { subscribers: [Extra], signal: controller.signal });
    controller.abort();
    expect([bus.isRegistered(Core), bus.isRegistered(Extra)]).toEqual([true, false]);
  });

  test('does not end a later listing of the same class', () => {
    const controller = new AbortController();
    const { bus, container } = rootOf({ subscribers: [Core], signal: controller.signal });
    bus.unregister(Core);
    registerEventAggregator(container, { subscribers: [Core] });
    controller.abort();
    expect(bus.isRegistered(Core)).toBe(true);
  });

  test('keeps no listener once the bus is disposed', () => {
    const { signal } = new AbortController();
    rootOf({ subscribers: [Core, Extra], signal }).bus.dispose();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('must be a signal', () => {
    expect(thrown(() => rootOf({ signal: new AbortController() as any })).message).toContain('"signal"');
  });
});

test.each([false, true])('a class whose every handler has an aborted signal can be listed (eager: %p)', (eager) => {
  const log: string[] = [];
  class Off {
    @Subscribe(Ping, { signal: AbortSignal.abort() }) hear() {
      log.push('off');
    }
  }
  class On {
    @Subscribe(Ping) hear() {
      log.push('on');
    }
  }
  rootOf({ subscribers: [Off, On], eager }).bus.publish(new Ping());
  expect(log).toEqual(['on']);
});
