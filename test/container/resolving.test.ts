import 'reflect-metadata';
import {
  delay,
  inject,
  injectable,
  injectAll,
  instanceCachingFactory,
  Lifecycle,
  predicateAwareClassFactory,
} from 'tsyringe';
import {
  DuplicateHandlerError,
  EventAggregator,
  Handle,
  registerEventAggregator,
  Subscribe,
} from 'tsyringe-event-aggregator';
import { Ask, heard, newContainer, Ping, Pong, rootOf, scopeOf } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';

class View {
  pings = 0;
  @Subscribe(Ping) on() {
    this.pings++;
  }
}
class Pricing {
  @Handle(Ask) quote() {
    return 1;
  }
}
@injectable()
class Sender {
  constructor(readonly bus: EventAggregator) {}
}

describe('registerEventAggregator', () => {
  test('registers one bus, which children share, and other containers do not', () => {
    const { container, bus } = rootOf();
    expect(container.resolve(Sender).bus).toBe(bus);
    expect(container.createChildContainer().resolve(Sender).bus).toBe(bus);
    expect(rootOf().bus).not.toBe(bus);
  });

  test('a second time adds subscribers and options to the same bus', () => {
    const { container, bus } = rootOf({ subscribers: [View], queueLimit: 1 });
    expect(
      registerEventAggregator(container, { subscribers: [View, Pricing], maxDepth: 1, queueLimit: undefined }),
    ).toBe(bus);
    expect(bus.inspect().subscriptions.map(({ handler }) => handler)).toEqual(['View.on', 'Pricing.quote']);
    bus.enqueue(new Ping());
    expect(() => bus.enqueue(new Ping())).toThrow('limit of 1');
  });

  test.each(['reset', 'clearInstances'] as const)(
    'gives a fresh bus after %s(), and the old one builds nothing',
    (how) => {
      const { container, bus } = rootOf({ subscribers: [Pricing] });
      container[how]();
      const stray = container.resolve(View);
      const fresh = registerEventAggregator(container);
      const view = container.resolve(View);
      fresh.publish(new Ping());
      bus.publish(new Ping());
      expect([fresh === bus, view.pings, stray.pings]).toEqual([false, 1, 0]);
      expect(() => bus.requestSync(new Ask())).toThrow('has no handler');
    },
  );

  test('gives a fresh bus after the old one was disposed', () => {
    const { container, bus } = rootOf();
    bus.dispose();
    expect(() => registerEventAggregator(container.createChildContainer())).toThrow('Cannot open a scope');
    const fresh = registerEventAggregator(container);
    expect([fresh === bus, container.resolve(EventAggregator) === fresh]).toEqual([false, true]);
  });

  test.each([EventAggregator, Sender])('is named when %p is resolved without it', (token) => {
    expect(() => newContainer().resolve(token as any)).toThrow('call registerEventAggregator(container) first');
  });

  test('refuses what is no container, and unknown options', () => {
    for (const value of [undefined, { resolve() {} }]) {
      expect(() => registerEventAggregator(value as any)).toThrow('pass a container of tsyringe 4.8 to 4.10');
    }
    expect(() => rootOf({ subscriber: [] } as any)).toThrow('registerEventAggregator() has no option "subscriber"');
    expect(() => rootOf({ subscribers: View } as any)).toThrow('an array of classes or tokens');
  });

  test('leaves a bus that was registered by hand alone', () => {
    const { container } = rootOf();
    const other = new EventAggregator();
    container.registerSingleton(Sender);
    expect(container.createChildContainer().register(EventAggregator, { useValue: other }).resolve(Sender).bus).toBe(
      other,
    );
  });
});

describe.each(['the container', 'a grandchild'])('what %s hands out', (who) => {
  const providers: [string, (container: any) => unknown][] = [
    ['a class', (c) => c.register('x', View)],
    ['a singleton', (c) => c.registerSingleton('x', View)],
    ['a container-scoped class', (c) => c.register('x', View, { lifecycle: Lifecycle.ContainerScoped })],
    ['a resolution-scoped class', (c) => c.register('x', View, { lifecycle: Lifecycle.ResolutionScoped })],
    ['a factory', (c) => c.register('x', { useFactory: () => new View() })],
    ['a factory that resolves', (c) => c.register('x', { useFactory: (inner: any) => inner.resolve(View) })],
    ['a caching factory', (c) => c.register('x', { useFactory: instanceCachingFactory(() => new View()) })],
    ['a value', (c) => c.register('x', { useValue: new View() })],
    ['an alias', (c) => c.registerSingleton(View).register('x', { useToken: View })],
    ['a singleton alias', (c) => c.register('y', View).registerSingleton('x', 'y')],
    ['a delay', (c) => c.register('x', { useToken: delay(() => View) })],
    [
      'a delayed singleton',
      (c) =>
        c.registerSingleton(
          'x',
          delay(() => View),
        ),
    ],
  ];
  @injectable()
  class Nested {
    constructor(@inject('x') readonly view: View) {}
  }
  @injectable()
  class NestedAll {
    constructor(@injectAll('x') readonly views: View[]) {}
  }

  test.each(providers)('from %s is subscribed once, directly and nested', (_, register) => {
    const { container, bus } = rootOf();
    register(container);
    const resolver = who === 'the container' ? container : container.createChildContainer().createChildContainer();
    const views = [
      resolver.resolve<View>('x'),
      resolver.resolve(Nested).view,
      ...resolver.resolveAll<View>('x'),
      ...resolver.resolve(NestedAll).views,
    ];
    expect(views.map(({ pings }) => pings)).toEqual([0, 0, 0, 0]);
    bus.publish(new Ping());
    expect(views.map(({ pings }) => pings)).toEqual([1, 1, 1, 1]);
  });
});

test.each([{ useToken: delay(() => View) }, { useClass: delay(() => View) }])(
  'a delay builds nothing until it is used',
  (provider) => {
    const { container, bus } = rootOf();
    container.register('x', provider as any, { lifecycle: Lifecycle.Singleton });
    container.resolve('x');
    container.resolve('x');
    expect(bus.hasSubscribers(Ping)).toBe(false);
  },
);

test('values of any kind pass through, and a factory may give another kind each time', () => {
  const { container, bus } = rootOf();
  const values = [0, 'text', null, Object.create(null), () => {}, new Ping(), new View()];
  const left = [...values];
  container.register('x', { useFactory: () => left.shift() });
  expect(values.map(() => container.resolve('x'))).toEqual(values);
  expect(bus.isRegistered(values.at(-1))).toBe(true);
});

test('a singleton that was built before the bus is subscribed when it is next handed out', () => {
  const container = newContainer().registerSingleton(View);
  const view = container.resolve(View);
  const bus = registerEventAggregator(container);
  container.resolve(View);
  expect(bus.isRegistered(view)).toBe(true);
});

test('an instance that was unregistered is not subscribed again', () => {
  const { container, bus } = rootOf();
  bus.unregister(container.registerSingleton(View).resolve(View));
  expect(bus.isRegistered(container.resolve(View))).toBe(false);
});

test('a transient is held weakly, in a child too', async () => {
  const { container, bus } = rootOf();
  const child = container.createChildContainer();
  await expectCollected(
    dropped(() => container.resolve(View)),
    dropped(() => child.resolve(View)),
  );
  expect([bus.hasSubscribers(Ping), child.isRegistered(View)]).toEqual([false, false]);
});

test('an unlisted transient with @Handle always throws, and a singleton does not', () => {
  const { container, bus } = rootOf();
  expect(() => container.resolve(Pricing)).toThrow(/Pricing\.quote handles a command.*`subscribers`.*singleton/);
  container.register('y', Pricing).registerSingleton('x', 'y').resolve('x');
  expect(bus.requestSync(new Ask())).toBe(1);
  expect(() => container.resolve('y')).toThrow(TypeError);
});

test('a second singleton for one command is refused at each resolve, and the first still answers', () => {
  class Rival {
    @Handle(Ask) quote() {
      return 2;
    }
  }
  const { container, bus } = rootOf();
  container.registerSingleton(Pricing).registerSingleton(Rival).resolve(Pricing);
  expect(() => container.resolve(Rival)).toThrow(DuplicateHandlerError);
  expect(() => container.resolve(Rival)).toThrow(/Pricing\.quote, so Rival\.quote/);
  expect(bus.requestSync(new Ask())).toBe(1);
});

test('a singleton is cached before its replay runs', () => {
  const { container, bus } = rootOf();
  class Late {
    self: unknown;
    @Subscribe(Pong, { replay: true }) on() {
      this.self = container.resolve(Late);
    }
  }
  bus.publish(new Pong(), { retain: true });
  const late = container.registerSingleton(Late).resolve(Late);
  expect(late.self).toBe(late);
});

describe('disposing a container', () => {
  test('ends the subscriptions of what a child owns, and no others', async () => {
    const { container, bus } = rootOf();
    container.registerSingleton('singleton', View).register('value', { useValue: new View() });
    container.register('cached', { useFactory: instanceCachingFactory(() => new View()) });
    container.register('made', { useFactory: () => new View() });
    const child = container
      .createChildContainer()
      .registerSingleton('own', View)
      .register('own value', { useValue: new View() });
    const views = ['singleton', 'value', 'cached', 'made', 'own', 'own value', View].map((token) =>
      child.resolve<View>(token),
    );
    await child.dispose();
    bus.publish(new Ping());
    expect(views.map(({ pings }) => pings)).toEqual([1, 1, 1, 0, 0, 0, 0]);
  });

  test('spares what a factory gives to more than one container', async () => {
    const { container, bus } = rootOf();
    const view = new View();
    container.register('x', { useFactory: () => view });
    for (const child of [1, 2, 3].map(() => container.createChildContainer())) {
      child.resolve('x');
      await child.dispose();
    }
    bus.publish(new Ping());
    expect(view.pings).toBe(1);
  });

  test("leaves a parent's singletons, and what was built for them, to the parent", async () => {
    const log: string[] = [];
    class Disposable {
      dispose() {
        log.push(this.constructor.name);
      }
    }
    class Pool extends Disposable {}
    class Helper extends Disposable {}
    class Unrelated extends Disposable {}
    @injectable()
    class Service extends Disposable {
      constructor(
        readonly pool: Pool,
        readonly helper: Helper,
        readonly view: View,
        @inject(delay(() => View)) readonly late: View,
      ) {
        super();
      }
    }
    const { container, bus } = rootOf();
    const child = container
      .registerSingleton(Service)
      .registerSingleton(Pool)
      .registerSingleton(Unrelated)
      .createChildContainer();
    const { view, late } = child.resolve(Service);
    child.resolve(Unrelated);
    child.resolve(Helper);
    expect(late.pings).toBe(0);
    await child.dispose();
    bus.publish(new Ping());
    expect([log.splice(0), view.pings, late.pings]).toEqual([['Helper'], 1, 1]);
    await container.dispose();
    expect(log.sort()).toEqual(['Helper', 'Pool', 'Service', 'Unrelated']);
  });

  test('of the bus lets disposers publish, builds nothing, and then disposes the bus', async () => {
    let built = 0;
    class Unbuilt {
      constructor() {
        built++;
      }
      @Subscribe(Ping) on() {}
    }
    const { container, bus } = rootOf({ subscribers: [Unbuilt] });
    class Closer {
      async dispose() {
        bus.publish(new Ping(1));
        await Promise.resolve();
        bus.publish(new Ping(2));
        throw new Error('broken');
      }
    }
    const pings = heard(bus, Ping);
    container.resolve(Closer);
    await expect(container.dispose()).rejects.toThrow('broken');
    expect([pings.length, built]).toEqual([2, 0]);
    expect(() => bus.publish(new Ping())).toThrow('disposed');
  });
});

test("a transient with @Handle is refused as a singleton's factory-made part too", () => {
  const { container } = rootOf();
  container.register('x', { useFactory: instanceCachingFactory((inner) => ({ part: inner.resolve(Pricing) })) });
  expect(() => container.resolve('x')).toThrow('handles a command');
});

test('an alias that is pointed at a subscriber later is seen', () => {
  const { container, bus } = rootOf();
  container.register('y', { useValue: new Ping() }).register('x', { useToken: 'y' }).resolve('x');
  expect(bus.isRegistered(container.register('y', View).resolve<View>('x'))).toBe(true);
});

test('a singleton alias of a transient is listed as a singleton', () => {
  const { container, bus } = rootOf();
  scopeOf(container.register('y', View).registerSingleton('x', 'y'), { subscribers: ['x'] });
  bus.publish(new Ping());
  expect(container.resolve<View>('x').pings).toBe(1);
});

test('an object with only some members of a container is refused', () => {
  expect(() => registerEventAggregator({ construct() {} } as any)).toThrow(
    'registerEventAggregator() got a plain object',
  );
});

test("a parent's singleton that subscribes in its constructor outlives the child that built it", async () => {
  @injectable()
  class Cache {
    pings = 0;
    constructor(bus: EventAggregator) {
      bus.subscribe(Ping, () => this.pings++, { owner: this });
    }
    dispose() {}
  }
  const { container, bus } = rootOf();
  const child = container.registerSingleton(Cache).createChildContainer();
  const cache = child.resolve(Cache);
  await child.dispose();
  bus.publish(new Ping());
  expect(cache.pings).toBe(1);
});

test('what a factory resolves once and gives to every request hears each of them', async () => {
  const { container } = rootOf();
  container.register('x', { useFactory: predicateAwareClassFactory(() => true, View, View) });
  for (const n of [1, 2, 3]) {
    const request = scopeOf(container);
    const view = request.container.resolve<View>('x');
    request.bus.publish(new Ping());
    expect(view.pings).toBe(n);
    await request.container.dispose();
  }
});
