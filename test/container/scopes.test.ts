import 'reflect-metadata';
import { type DependencyContainer, inject, injectable, Lifecycle } from 'tsyringe';
import {
  ANY_CHANNEL,
  BusDisposedError,
  EventAggregator,
  Handle,
  HandlerFailed,
  registerEventAggregator,
  Subscribe,
  Undelivered,
} from 'tsyringe-event-aggregator';
import { deferred, isPending, rejection, turn } from '../support/async.js';
import {
  Ask,
  eventVerbs,
  fail,
  heard,
  logger,
  never,
  newContainer,
  Ping,
  Poll,
  Pong,
  rootOf,
  scopeOf,
} from '../support/bus.js';
import { dropped, expectCollected, expectSurvives, gc } from '../support/gc.js';

function tree(options?: object) {
  const root = rootOf(options);
  const middle = scopeOf(root.container);
  const scopes = {
    root,
    middle,
    leaf: scopeOf(middle.container.createChildContainer()),
    sibling: scopeOf(root.container),
  };
  return { ...scopes, all: Object.entries(scopes), ...logger() };
}

describe('reach', () => {
  test.each(eventVerbs)('%s reaches its scope and the ancestors; a broadcast those below too', async (_, send) => {
    const { middle, all, log, logs } = tree();
    for (const [name, { bus }] of all) bus.subscribe(Ping, logs(name));
    await send(middle.bus, new Ping());
    expect(log.splice(0)).toEqual(['root', 'middle']);
    await send(middle.bus, new Ping(), { broadcast: true });
    expect(log).toEqual(['root', 'middle', 'leaf']);
  });

  test('a survey and a notice reach as events do', async () => {
    const { middle, all, log, logs } = tree();
    all.forEach(([name, { bus }], n) => (bus.subscribe(Poll, () => n), bus.subscribe(HandlerFailed, logs(name))));
    middle.bus.subscribe(Ping, fail('x'));
    middle.bus.publish(new Ping());
    expect([await middle.bus.collect(new Poll()), log]).toEqual([
      [0, 1],
      ['root', 'middle'],
    ]);
  });

  test('a scope sees each later change above it', () => {
    const { root, leaf, log, logs } = tree();
    leaf.bus.subscribe(Ping, logs('leaf'));
    leaf.bus.publish(new Ping());
    const { unsubscribe } = root.bus.subscribe(Ping, logs('root'), { priority: 1 });
    leaf.bus.publish(new Ping());
    unsubscribe();
    leaf.bus.publish(new Ping());
    expect(log).toEqual(['leaf', 'root', 'leaf', 'leaf']);
  });

  test('retained events reach as events do', () => {
    const { root, middle, leaf, all } = tree();
    const seen = () => all.map(([, { bus }]) => heard(bus, Ping, { replay: true }).map(({ n }) => n));
    middle.bus.publish(new Ping(1), { retain: true });
    expect(seen()).toEqual([[1], [1], [], []]);
    root.bus.publish(new Ping(2), { retain: true, broadcast: true });
    expect(seen()).toEqual([[2], [2], [2], [2]]);
    leaf.bus.publish(new Ping(3), { retain: true });
    expect(seen()).toEqual([[3], [3], [3], [2]]);
    middle.bus.clearRetained(Ping);
    expect(seen()).toEqual([[], [2], [2], [2]]);
    root.bus.clearRetained();
    expect(seen()).toEqual([[], [], [], []]);
  });

  test('a disposed scope has no retained event, not even a broadcast from above', () => {
    const { root, middle } = tree();
    root.bus.publish(new Ping(), { retain: true, broadcast: true });
    middle.bus.dispose();
    expect([root.bus.retained(Ping), middle.bus.retained(Ping)]).toEqual([new Ping(), undefined]);
  });

  test('a command goes to the nearest scope, then class, then channel, and fallbacks come last', () => {
    class SubAsk extends Ask {}
    const { root, middle, leaf, sibling } = tree();
    leaf.bus.handle(SubAsk, () => 0, { fallback: true });
    root.bus.handle(SubAsk, () => 1);
    const { unsubscribe } = middle.bus.handle(Ask, () => 2, { channel: ANY_CHANNEL });
    sibling.bus.handle(SubAsk, () => 3);
    expect([leaf, root, sibling].map(({ bus }) => bus.requestSync(new SubAsk()))).toEqual([2, 1, 3]);
    unsubscribe();
    expect(leaf.bus.requestSync(new SubAsk())).toBe(1);
  });

  test('whileSubscribed counts those who would hear the scope', () => {
    const { root, middle, leaf, log, logs } = tree();
    middle.bus.whileSubscribed(Ping, () => (log.push('start'), logs('stop')));
    leaf.bus.subscribe(Ping, () => {});
    expect(log).toEqual([]);
    root.bus.subscribe(Ping, () => {});
    middle.bus.dispose();
    expect(log).toEqual(['start', 'stop']);
  });
});

describe('what covers a scope and those below', () => {
  test('middleware', () => {
    const { root, middle, leaf, all, log } = tree();
    middle.bus.use({ send: ({ message }, next) => (log.push(`middle ${(message as Ping).n}`), next()) });
    root.bus.use({ send: (_, next) => (log.push('root'), next()) });
    all.forEach(([, { bus }], n) => bus.publish(new Ping(n)));
    expect(log.splice(0)).toEqual(['root', 'root', 'middle 1', 'root', 'middle 2', 'root']);
    leaf.bus.use({ deliver: ({ handler }) => log.push(handler) });
    for (const [name, { bus }] of all) bus.subscribe(Pong, () => {}, { name });
    middle.bus.publish(new Pong(), { broadcast: true });
    expect(log).toEqual(['root', 'middle 0', 'leaf']);
  });

  test('options, though each scope has its own queue', async () => {
    const { root, middle, all } = tree({ queueLimit: 1 });
    registerEventAggregator(middle.container, { queueLimit: 2 });
    root.bus.subscribe(Ping, never);
    const room = ({ bus }: any) =>
      [0, 1, 2].filter(() => {
        try {
          return !bus.enqueue(new Ping());
        } catch {
          return false;
        }
      }).length;
    expect(all.map(([, scope]) => room(scope))).toEqual([1, 2, 2, 1]);
    await turn();
    expect(all.map(([, { bus }]) => [bus.inspect().running.length, bus.inspect().queued])).toEqual([
      [4, 2],
      [2, 2],
      [1, 1],
      [1, 0],
    ]);
  });

  test('suspensions', () => {
    const { root, middle, all } = tree();
    const pings = heard(root.bus, Ping);
    const { resume } = middle.bus.suspend();
    all.forEach(([, { bus }], n) => bus.publish(new Ping(n)));
    expect(all.map(([, { bus }]) => bus.inspect().held)).toEqual([2, 2, 1, 0]);
    resume();
    expect(pings.map(({ n }) => n)).toEqual([0, 3, 1, 2]);
  });

  test('drain', async () => {
    const { root, leaf, all } = tree();
    root.bus.subscribe(Ping, never);
    leaf.bus.publish(new Ping());
    expect(await Promise.all(all.map(([, { bus }]) => isPending(bus.drain())))).toEqual([true, true, true, false]);
  });

  test('dispose, inspect and unregister', () => {
    const { root, middle, leaf, sibling, all } = tree();
    const owner = {};
    for (const [name, { bus }] of all) bus.subscribe(Ping, () => {}, { name, owner });
    const handlers = ({ bus }: any) => bus.inspect().subscriptions.map(({ handler }: any) => handler);
    expect(handlers(middle)).toEqual(['middle', 'leaf']);
    sibling.bus.suspend();
    sibling.bus.publish(new Ping());
    middle.bus.dispose();
    expect([handlers(root), root.bus.inspect().held]).toEqual([['root', 'sibling'], 1]);
    expect(() => leaf.bus.publish(new Ping())).toThrow(BusDisposedError);
    sibling.bus.unregister(owner);
    expect(handlers(root)).toEqual(['root']);
  });
});

describe('a listed ContainerScoped class', () => {
  let log: string[];
  @injectable()
  class Orders {
    constructor(
      @inject('user') readonly user: string,
      readonly bus: EventAggregator,
    ) {}
    @Subscribe(Ping) async on() {
      await turn();
      log.push(this.user);
    }
    @Handle(Ask) ask() {
      return this.user.length;
    }
  }
  function requests(listFirst = true) {
    log = [];
    const container = newContainer()
      .register(Orders, Orders, { lifecycle: Lifecycle.ContainerScoped })
      .register('user', { useValue: 'root' });
    const bus = registerEventAggregator(container, { subscribers: listFirst ? [Orders] : [] });
    const [ada, bo] = ['ada', 'bo'].map((user) => {
      const scope = scopeOf(container);
      scope.container.register('user', { useValue: user });
      return scope;
    });
    registerEventAggregator(container, { subscribers: [Orders] });
    return { container, bus, ada, bo };
  }

  test.each([true, false])("hears on the sender's instance alone (listed before the scopes: %p)", async (listFirst) => {
    const { bus, ada, bo } = requests(listFirst);
    expect(ada.container.resolve(Orders).bus).toBe(ada.bus);
    await Promise.all([bus, ada.bus, bo.bus, ada.bus].map((each) => each.publishAsync(new Ping())));
    expect(log).toEqual(['root', 'ada', 'bo', 'ada']);
    expect([ada, bo].map((scope) => scope.bus.requestSync(new Ask()))).toEqual([3, 2]);
  });

  test("hears in later scopes, though the subscription of the root's own instance has ended", () => {
    log = [];
    class Welcome {
      @Subscribe(Ping, { once: true }) on() {
        log.push('heard');
      }
    }
    const container = newContainer().register(Welcome, Welcome, { lifecycle: Lifecycle.ContainerScoped });
    const bus = registerEventAggregator(container, { subscribers: [Welcome] });
    const open = scopeOf(container);
    bus.publish(new Ping());
    scopeOf(container).bus.publish(new Ping());
    expect(log).toEqual(['heard', 'heard']);
    registerEventAggregator(container, { subscribers: [Welcome] });
    for (const { bus } of [open, open]) bus.publish(new Ping());
    expect(log).toEqual(['heard', 'heard', 'heard']);
    bus.unregister(Welcome, Ping);
    expect(scopeOf(container).bus.hasSubscribers(Ping)).toBe(false);
  });

  test('hears once on an instance that its scope built before the listing', async () => {
    log = [];
    class Listener {
      @Subscribe(Ping) on() {
        log.push('heard');
      }
    }
    const { container } = rootOf();
    container.register(Listener, Listener, { lifecycle: Lifecycle.ContainerScoped });
    const scope = scopeOf(container);
    scope.container.resolve(Listener);
    registerEventAggregator(container, { subscribers: [Listener] });
    scope.bus.publish(new Ping());
    expect(log).toEqual(['heard']);
  });

  test('gets a broadcast, and shows in inspect, where it has been built', async () => {
    const { bus, bo } = requests();
    bo.container.resolve(Orders);
    await bus.publishAsync(new Ping(), { broadcast: true });
    expect([log, bus.inspect().subscriptions.length]).toEqual([['root', 'bo'], 4]);
  });

  test('keeps the place of its listing, in order and against a nearer handler', async () => {
    const { container, bus } = requests();
    bus.subscribe(Ping, () => log.push('later'));
    const scope = scopeOf(container);
    scope.bus.handle(Ask, () => -1);
    await scope.bus.publishAsync(new Ping());
    expect([log, scope.bus.requestSync(new Ask())]).toEqual([['root', 'later'], -1]);
  });

  test('is unlisted in every scope', () => {
    const { container, bus, ada } = requests();
    bus.unregister(Orders, Ask);
    expect(
      [ada, scopeOf(container)].map((scope) => [scope.bus.hasSubscribers(Ask), scope.bus.hasSubscribers(Ping)]),
    ).toEqual([
      [false, true],
      [false, true],
    ]);
    bus.unregister(Orders);
    expect([ada, scopeOf(container)].map((scope) => scope.bus.hasSubscribers(Ping))).toEqual([false, false]);
  });

  test("is built for a closing scope's queue, and no other instance stands in afterwards", async () => {
    const { bus, ada } = requests();
    const undelivered = heard(bus, Undelivered);
    ada.bus.enqueue(new Ping());
    await ada.container.dispose();
    ada.bus.publish(new Ping());
    await bus.drain();
    expect([log, undelivered.length]).toEqual([['ada'], 1]);
  });
});

describe('a singleton', () => {
  @injectable()
  class Part {
    pings = 0;
    constructor(readonly bus: EventAggregator) {}
    @Subscribe(Ping) on() {
      this.pings++;
    }
  }
  @injectable()
  class Service extends Part {
    constructor(
      bus: EventAggregator,
      readonly part: Part,
    ) {
      super(bus);
    }
  }

  test('and what is built for it get and join the bus of the container that registered it', async () => {
    const { root, middle, leaf } = tree();
    root.container.registerSingleton('root', Service);
    middle.container.registerSingleton('middle', Service);
    const services = ['root', 'middle', Service].map((token) => leaf.container.resolve<Service>(token));
    for (const [n, { bus }] of [root, middle, leaf].entries())
      expect([services[n].bus === bus, services[n].part.bus === bus]).toEqual([true, true]);
    await leaf.container.dispose();
    for (const { bus } of [root, middle]) bus.publish(new Ping());
    expect(services.map(({ pings, part }) => [pings, part.pings])).toEqual([
      [2, 2],
      [1, 1],
      [0, 0],
    ]);
  });

  test("belongs to the parent, though the child has a copy of its token's list", () => {
    const { container, bus } = rootOf();
    container.register('x', Part, { lifecycle: Lifecycle.ContainerScoped }).registerSingleton('x', Part);
    const scope = scopeOf(container);
    expect(scope.container.resolveAll<Part>('x').map((part) => part.bus === bus)).toEqual([false, true]);
  });

  test('that a scope lists outlives that scope', async () => {
    const { container, bus } = rootOf();
    container.registerSingleton(Part);
    await scopeOf(container, { subscribers: [Part] }).container.dispose();
    scopeOf(container, { subscribers: [Part] }).bus.publish(new Ping());
    bus.publish(new Ping());
    expect(container.resolve(Part).pings).toBe(2);
  });

  test('of a container without a bus joins the outermost one on the way, in each test anew', () => {
    const container = newContainer().registerSingleton(Part);
    const [first, second] = [scopeOf(container), scopeOf(container)];
    const part = scopeOf(first.container).container.resolve(Part);
    second.container.resolve(Part);
    for (const { bus } of [first, second]) bus.publish(new Ping());
    expect([part.bus === first.bus, part.pings]).toEqual([true, 2]);
  });

  test('that a child without a bus registered, and a scope lists, ends with that child', async () => {
    const { container, bus } = rootOf();
    const child = container.createChildContainer().registerSingleton(Part);
    scopeOf(child, { subscribers: [Part] });
    expect(bus.hasSubscribers(Ping)).toBe(true);
    await child.dispose();
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });
});

describe("disposing a scope's container", () => {
  test('waits for its own work, then for what its disposers send, and not for the work of others', async () => {
    const { root, middle, sibling, log } = tree();
    const gate = deferred();
    root.bus.subscribe(Pong, never);
    middle.bus.subscribe(Ping, async ({ n }) => (await gate.promise, log.push(n)));
    middle.container.resolve(
      class {
        dispose() {
          log.push('disposer');
          middle.bus.enqueue(new Ping(3));
        }
      },
    );
    sibling.bus.publish(new Pong());
    for (const n of [1, 2]) middle.bus.enqueue(new Ping(n));
    const disposed = middle.container.dispose() as Promise<void>;
    expect(await isPending(disposed)).toBe(true);
    gate.resolve();
    await disposed;
    expect(log).toEqual([1, 2, 'disposer', 3]);
  });

  test.each([
    [{ disposeTimeoutMs: 20 }, 20],
    [{}, 5000],
  ])('with %p reports what is left after %i ms', async (options, limit) => {
    jest.useFakeTimers();
    try {
      const { root, middle, sibling, log } = tree(options);
      const [undelivered, failures] = [heard(root.bus, Undelivered), heard(root.bus, HandlerFailed)];
      for (const { bus } of [middle, sibling]) bus.subscribe(Ping, (_, { signal }) => (log.push(signal), never()));
      sibling.bus.publish(new Ping());
      for (const n of [1, 2]) middle.bus.enqueue(new Ping(n));
      const disposed = middle.container.dispose();
      await jest.advanceTimersByTimeAsync(limit - 1);
      expect(undelivered).toEqual([]);
      await jest.advanceTimersByTimeAsync(1);
      await disposed;
      expect([undelivered, log.map((signal: any) => signal.aborted)]).toEqual([
        [new Undelivered(new Ping(2), undefined, 'disposed')],
        [false, true],
      ]);
      expect(failures).toEqual([]);
    } finally {
      jest.useRealTimers();
    }
  });

  test('of the root does not wait', async () => {
    const { container, bus } = rootOf();
    bus.handle(Ask, never);
    const asked = rejection(bus.request(new Ask()));
    expect(await isPending(container.dispose() as Promise<void>)).toBe(false);
    expect(await asked).toBeInstanceOf(BusDisposedError);
  });

  test.each(eventVerbs)('lets a later %s reach the live ancestors alone, until those go too', async (_, send) => {
    const { root, middle, leaf, all, log, logs } = tree();
    for (const [name, { bus }] of all) bus.subscribe(Ping, logs(name));
    middle.bus.suspend();
    await middle.container.dispose();
    await send(leaf.bus, new Ping());
    await send(middle.bus, new Ping(), { broadcast: true });
    expect(log).toEqual(['root', 'root']);
    expect(() => middle.bus.subscribe(Ping, () => {})).toThrow(BusDisposedError);
    root.bus.dispose();
    await sibling(all).container.dispose();
    for (const { bus } of [middle, sibling(all)]) await expect(send(bus, new Ping())).rejects.toThrow(BusDisposedError);
  });
  const sibling = (all: any[]) => all[3][1];
});

describe('collection', () => {
  class View {
    @Subscribe(Ping) on() {}
  }

  test('takes a scope that nothing refers to, whatever it did', async () => {
    const { container, bus } = rootOf();
    container
      .register('scoped', View, { lifecycle: Lifecycle.ContainerScoped })
      .registerSingleton('singleton', class extends View {});
    registerEventAggregator(container, { subscribers: ['scoped'] });
    bus.subscribe(Ping, async (_, { signal }) => signal);
    const ref = dropped(() => {
      const scope = scopeOf(container, { subscribers: ['singleton'] });
      scope.bus.subscribe(Ping, () => scope);
      scope.bus.publish(new Ping(), { retain: true });
      scope.bus.enqueue(new Ping());
      bus.publish(new Ping(), { broadcast: true });
      return scope.bus;
    });
    await expectCollected(ref);
    expect(bus.inspect().subscriptions).toHaveLength(3);
  });

  test('spares a scope with a live owner', async () => {
    const { container, bus } = rootOf();
    const owners: View[] = [];
    const ref = dropped(() => {
      const scope = scopeOf(container);
      owners.push(scope.container.resolve(View));
      return scope.bus;
    });
    await expectSurvives(ref);
    expect(bus.isRegistered(owners[0])).toBe(true);
  });
});

describe('the copies of a ContainerScoped listing', () => {
  const scoped = (type: any) => newContainer().register(type, type, { lifecycle: Lifecycle.ContainerScoped });

  test('rank with the scope that listed it, where the nearer class and channel win', () => {
    class SubAsk extends Ask {}
    class General {
      @Handle(Ask, { channel: ANY_CHANNEL }) answer() {
        return 0;
      }
    }
    const container = scoped(General);
    const root = registerEventAggregator(container, { subscribers: [General] });
    root.handle(SubAsk, () => 1, { channel: ANY_CHANNEL });
    root.handle(Ask, () => 2, { channel: 'a' });
    const { bus } = scopeOf(container);
    expect([
      bus.requestSync(new Ask()),
      bus.requestSync(new SubAsk()),
      bus.requestSync(new Ask(), { channel: 'a' }),
    ]).toEqual([0, 1, 2]);
  });

  test('are not built for a replay, and not made for a scope that is disposed', () => {
    let built = 0;
    class Late {
      constructor() {
        built++;
      }
      @Subscribe(Ping, { replay: true }) on() {}
    }
    const container = scoped(Late);
    const bus = registerEventAggregator(container);
    const [open, disposed] = [scopeOf(container), scopeOf(container)];
    disposed.bus.dispose();
    bus.publish(new Ping(), { retain: true, broadcast: true });
    registerEventAggregator(container, { subscribers: [Late] });
    expect([open, disposed, scopeOf(container)].map((scope) => scope.bus.hasSubscribers(Ping))).toEqual([
      true,
      false,
      true,
    ]);
    expect(built).toBe(1);
  });
});

test('a scope waits for slow work of its disposers, and with no work its container is dead at once', async () => {
  const { middle, log } = tree();
  middle.bus.subscribe(Ping, async (_, { signal }) => (await turn(), log.push(signal.aborted)));
  middle.container.resolve(
    class {
      dispose() {
        middle.bus.publish(new Ping());
      }
    },
  );
  const disposed = middle.container.dispose();
  expect(() => middle.container.resolve(Ping)).toThrow('disposed');
  await disposed;
  expect(log).toEqual([false]);
});

test('a scope that was disposed stays so when its parent closes', async () => {
  const { middle, leaf } = tree();
  leaf.bus.dispose();
  await middle.container.dispose();
  expect(() => leaf.bus.publish(new Ping())).toThrow(BusDisposedError);
});

test("clearing a scope's retained events leaves those of a sibling in the parent", () => {
  const { root, middle, sibling } = tree();
  middle.bus.publish(new Ping(1), { retain: true, channel: 'a' });
  sibling.bus.publish(new Ping(2), { retain: true, channel: 'b' });
  middle.bus.clearRetained();
  expect(heard(root.bus, Ping, { replay: true, channel: ANY_CHANNEL })).toEqual([new Ping(2)]);
});

test('what a factory gives to two scopes moves to the bus above them, and is heard once', () => {
  class View {
    pings = 0;
    @Subscribe(Ping) on() {
      this.pings++;
    }
  }
  const { root, middle, sibling } = tree();
  const [view, other] = [new View(), new EventAggregator()];
  root.container.register('x', { useFactory: () => view });
  other.register(view);
  middle.container.resolve('x');
  middle.container.resolve('x');
  expect(root.bus.hasSubscribers(Ping)).toBe(false);
  sibling.container.resolve('x');
  for (const bus of [middle.bus, root.bus, other]) bus.publish(new Ping());
  expect(view.pings).toBe(3);
});

test("a singleton's constructor may resolve from another container, for that container", () => {
  const { root, middle, sibling, log } = tree();
  class Service {
    constructor() {
      log.push(sibling.container.resolve(EventAggregator) === sibling.bus);
    }
  }
  root.container.registerSingleton(Service);
  middle.container.resolve(Service);
  expect(log).toEqual([true]);
});

test('a scope hears of all its lost events, though the first makes its handler dispose the parent', () => {
  const { root, middle, log } = tree();
  middle.bus.subscribe(Undelivered, ({ message }) => (log.push(message), root.bus.dispose()));
  for (const n of [1, 2]) middle.bus.enqueue(new Ping(n));
  middle.bus.dispose();
  expect(log).toEqual([new Ping(1), new Ping(2)]);
});

test("a parent that is disposed by a scope's lost event aborts that scope's handlers before it returns", async () => {
  const { container, bus } = rootOf();
  const scope = scopeOf(container).bus;
  const signals: AbortSignal[] = [];
  const aborted: boolean[] = [];
  bus.subscribe(Ping, (_, { signal }) => (signals.push(signal), never()));
  bus.subscribe(Undelivered, () => (bus.dispose(), aborted.push(signals[0].aborted)));
  const sent = rejection(scope.publishAsync(new Ping()));
  scope.enqueue(new Ping());
  scope.dispose();
  expect([aborted, await sent]).toEqual([[true], expect.any(BusDisposedError)]);
});

test("a closed scope's later queue still counts above it, and is reported when the root goes", async () => {
  const { root, middle } = tree();
  const undelivered = heard(root.bus, Undelivered);
  await middle.container.dispose();
  middle.bus.enqueue(new Ping());
  expect(root.bus.inspect().queued).toBe(1);
  root.bus.dispose();
  expect(undelivered).toEqual([new Undelivered(new Ping(), undefined, 'disposed')]);
});

// Reading a WeakRef keeps its target through the collection that is under way, so frequent visits would be a leak.
test('a closed scope is collected though its parent broadcasts, inspects and suspends just before', async () => {
  const { container, bus } = rootOf();
  const ref = dropped(() => {
    const scope = scopeOf(container);
    void scope.container.dispose();
    return scope.bus;
  });
  await turn();
  bus.publish(new Ping(), { broadcast: true });
  bus.inspect();
  bus.suspend().resume();
  gc();
  expect(ref.deref()).toBeUndefined();
});

test('middleware that a handler adds above wraps the rest of a repeated publish below', () => {
  const { root, leaf, log } = tree();
  leaf.bus.subscribe(Ping, ({ n }) => n && root.bus.use({ deliver: ({ handler }) => log.push(handler) }));
  leaf.bus.subscribe(Ping, () => {}, { name: 'second' });
  for (const n of [0, 1]) leaf.bus.publish(new Ping(n));
  expect(log).toEqual(['second']);
});

describe('a ContainerScoped plug-in that is loaded while requests run', () => {
  @injectable()
  class Session {
    constructor(@inject('user') readonly user: string) {}
  }
  @injectable()
  class Plugin {
    constructor(readonly session: Session) {}
    @Handle(Ask) ask() {
      return this.session.user.length;
    }
  }
  function load(container: DependencyContainer) {
    for (const type of [Session, Plugin])
      container.register<object>(type, type, { lifecycle: Lifecycle.ContainerScoped });
    registerEventAggregator(container, { subscribers: [Plugin] });
  }

  test('has the values of each, and leaves none of them in the root', () => {
    const { container, bus } = rootOf();
    container.register('user', { useValue: 'root' });
    const [ada, bo] = ['ada', 'bo'].map((useValue) => container.createChildContainer().register('user', { useValue }));
    const early = registerEventAggregator(ada);
    load(container);
    expect([early, registerEventAggregator(bo), bus].map((each) => each.requestSync(new Ask()))).toEqual([3, 2, 4]);
    expect(ada.resolve(Plugin).session).toBe(ada.resolve(Session));
  });

  test('gets what a container on the way has overridden', () => {
    const { container } = rootOf();
    const { bus } = scopeOf(container.createChildContainer().register(Session, { useValue: new Session('tenant') }));
    load(container);
    expect(bus.requestSync(new Ask())).toBe(6);
  });

  test('passes over a scope whose container, or one above it, is being disposed', async () => {
    const { container, bus } = rootOf();
    const [closing, tenant] = [scopeOf(container).container, container.createChildContainer()];
    const orphan = scopeOf(tenant);
    const disposed = Promise.all([closing.dispose(), tenant.dispose()]);
    load(container);
    expect([bus.hasSubscribers(Ask), orphan.bus.hasSubscribers(Ask)]).toEqual([true, false]);
    await disposed;
  });
});
