// Which container holds and disposes an instance, and in whose async context it is built.
import 'reflect-metadata';
import { actionBound, makeAutoObservable, makeObservable } from 'mobx';
import { delay, inject, injectable, instanceCachingFactory, Lifecycle } from 'tsyringe';
import { EventAggregator, HandlerFailed, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { afterCommit, runInScope, unitOfWork } from 'tsyringe-event-aggregator/node';
import { deferred, isPending, rejection, turn } from '../support/async.js';
import { fail, heard, newContainer, Ping, Pong, rootOf, scopeOf, warnings } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';

let log: unknown[];
beforeEach(() => void (log = []));

class View {
  @Subscribe(Ping) refresh() {
    log.push('heard');
  }
  dispose() {
    log.push('disposed');
  }
}

@injectable()
class ByFunction {
  constructor(bus: EventAggregator) {
    bus.subscribe(Ping, () => log.push('heard'), { owner: this });
  }
  dispose() {
    log.push('disposed');
  }
}

class Proxied extends View {
  constructor() {
    super();
    return new Proxy(this, {});
  }
}

describe.each([View, ByFunction, Proxied])('a %p that is disposed by hand', (Class: new (...args: any[]) => any) => {
  test.each(['the root', 'a child'])('is let go by %s, and not disposed again', async (where) => {
    const root = rootOf().container;
    const container = where === 'the root' ? root : root.createChildContainer();
    const views = [0, 1].map(() =>
      dropped(() => {
        const view = container.resolve(Class);
        view.dispose();
        return view;
      }),
    );
    await expectCollected(...views);
    container.resolve(Class);
    log.push('the container');
    await container.dispose();
    expect(log).toEqual(['disposed', 'disposed', 'the container', 'disposed']);
  });
});

test('an owner that an earlier disposer disposes is not disposed again', async () => {
  const { container } = rootOf();
  container.resolve(
    class {
      dispose() {
        view.dispose();
      }
    },
  );
  const view = container.resolve(View);
  await container.dispose();
  expect(log).toEqual(['disposed']);
});

test("a MobX store whose dispose is its subclass's has ended when that is called", () => {
  const { container, bus } = rootOf();
  const printed = warnings();
  class Base {
    @Subscribe(Ping) refresh() {
      log.push('heard');
    }
  }
  class Store extends Base {
    constructor() {
      super();
      makeObservable(this, { dispose: actionBound });
    }
    dispose() {}
  }
  container.resolve(Store).dispose();
  bus.publish(new Ping());
  expect([log, printed]).toEqual([[], []]);
});

test('a MobX store without decorators is missed once, with a warning, and its later instances are not', () => {
  const { bus } = rootOf();
  const printed = warnings();
  class Store {
    constructor(name: string) {
      makeAutoObservable(this, {}, { autoBind: true });
      bus.subscribe(Ping, () => log.push(name), { owner: this, keepAlive: true });
    }
    dispose() {}
  }
  for (const name of ['first', 'second']) new Store(name).dispose();
  bus.publish(new Ping());
  expect([log, printed]).toEqual([['first'], [expect.stringContaining('bus.unregister(this)')]]);
});

describe('a singleton', () => {
  class Part {
    dispose() {
      log.push('part');
    }
  }

  test('that a child built is disposed with its own container, and so are its transients', async () => {
    @injectable()
    class Pool {
      constructor(readonly part: Part) {}
      dispose() {
        log.push('pool');
      }
    }
    const { container } = rootOf();
    container.registerSingleton(Pool);
    const child = container.createChildContainer();
    child.resolve(Pool);
    await child.dispose();
    expect(log).toEqual([]);
    await container.dispose();
    expect(log).toEqual(['part', 'pool']);
  });

  test('does not take over what the child keeps for itself', async () => {
    @injectable()
    class Pool {
      constructor(readonly part: Part) {}
    }
    const { container } = rootOf();
    container.registerSingleton(Pool).register(Part, Part, { lifecycle: Lifecycle.ContainerScoped });
    const child = container.createChildContainer();
    expect(child.resolve(Pool).part).toBe(child.resolve(Part));
    await child.dispose();
    expect(log).toEqual(['part']);
  });

  describe.each<[string, (container: ReturnType<typeof newContainer>, Class: any) => unknown]>([
    ['a class', (container, Class) => container.registerSingleton(Class).resolve(Class)],
    [
      'a caching factory',
      (container, Class) =>
        container.register('it', { useFactory: instanceCachingFactory((c) => c.resolve(Class)) }).resolve('it'),
    ],
    [
      "a singleton's delayed dependency",
      (container, Class) => {
        @injectable()
        class Outer {
          constructor(@inject(delay(() => Class)) readonly inner: any) {}
        }
        return container.registerSingleton(Outer).resolve(Outer).inner.bus;
      },
    ],
  ])('that is %s', (_, resolve) => {
    function setUp() {
      const tick = deferred();
      @injectable()
      class Clock {
        constructor(readonly bus: EventAggregator) {
          void tick.promise.then(() => bus.publish(new Pong()));
        }
      }
      return { ...rootOf(), Clock, tick: () => (tick.resolve(), turn()) };
    }

    test('is no part of the unit of work that first needed it', async () => {
      const { container, bus, Clock, tick } = setUp();
      const pongs = heard(bus, Pong, { schedule: afterCommit });
      await rejection(unitOfWork(() => (resolve(container, Clock), fail(new Error('rolled back'))())));
      await tick();
      expect(pongs).toHaveLength(1);
    });

    test('does not send on the scope that first needed it', async () => {
      const { container, bus, Clock, tick } = setUp();
      const request = scopeOf(container);
      const pongs = [heard(bus, Pong), heard(request.bus, Pong)];
      runInScope(request.bus, () => resolve(container, Clock));
      await tick();
      expect(pongs.map(({ length }) => length)).toEqual([1, 0]);
    });
  });
});

describe("a child that is older than its parent's bus", () => {
  test.each<[string, (child: ReturnType<typeof newContainer>) => unknown]>([
    ['an unregistered class', (child) => child.resolve(View)],
    ['a registration of its own', (child) => child.registerSingleton('view', View).resolveAll('view')],
    ['what its own children build', (child) => child.createChildContainer().resolve(View)],
  ])('subscribes %s', (_, build) => {
    const parent = newContainer();
    const child = parent.createChildContainer().createChildContainer();
    const bus = registerEventAggregator(parent);
    const kept = build(child);
    bus.publish(new Ping());
    expect([log, kept]).toEqual([['heard'], expect.anything()]);
  });

  test('leaves a container that has no bus above it alone', () => {
    const { bus } = rootOf();
    const other = newContainer().createChildContainer();
    other.resolve(View);
    bus.publish(new Ping());
    expect([log, Object.hasOwn(other, 'construct')]).toEqual([[], false]);
  });
});

describe.each<[string, (error: Error) => unknown]>([
  ['rejects', (error) => Promise.reject(error)],
  ['throws', (error) => fail(error)()],
])('when a disposer %s', (_, failWith) => {
  test('the bus stays open until the others have settled, and no error is lost', async () => {
    const { container, bus } = rootOf();
    const [pongs, failures] = [heard(bus, Pong), heard(bus, HandlerFailed)];
    const errors = [new Error('first'), new Error('second')];
    const later = deferred();
    const disposers = [
      ...errors.map((error) => () => failWith(error)),
      () => later.promise.then(() => bus.publish(new Pong())),
    ];
    for (const dispose of disposers) {
      container.resolve(
        class Service {
          dispose = dispose;
        },
      );
    }
    const disposal = rejection(Promise.resolve(container.dispose()));
    await turn();
    later.resolve();
    expect(await disposal).toBe(errors[0]);
    expect(failures.map(({ handler, error }) => [handler, error])).toEqual([['Service.dispose', errors[1]]]);
    expect([pongs.length, bus.signal.aborted]).toEqual([1, true]);
  });
});

test('a second dispose() waits for the first, and does not close the bus under a disposer', async () => {
  const { container, bus } = rootOf();
  const [pongs, later] = [heard(bus, Pong), deferred()];
  container.resolve(
    class extends View {
      // eslint-disable-next-line @typescript-eslint/no-misused-promises
      override dispose() {
        return later.promise.then(() => bus.publish(new Pong()));
      }
    },
  );
  const disposals = [container.dispose(), container.dispose()].map(async (each) => each);
  await turn();
  later.resolve();
  await Promise.all(disposals);
  expect(pongs).toHaveLength(1);
});

describe('an async disposer that was called by hand', () => {
  function resolved(dispose: () => Promise<unknown>, options?: { disposeTimeoutMs: number }) {
    class Session {
      @Subscribe(Ping) hear() {}
      dispose() {
        log.push('disposed');
        return dispose();
      }
    }
    const root = rootOf({ disposeTimeoutMs: 600_000, ...options });
    return { ...root, Session, failures: heard(root.bus, HandlerFailed) };
  }

  test.each(['the root', 'a child', 'a scope'])('is awaited by %s, and may still publish', async (where) => {
    const later = deferred();
    const { container: root, bus, Session } = resolved(() => later.promise.then(() => bus.publish(new Pong())));
    const container = { 'a child': root.createChildContainer(), 'a scope': scopeOf(root).container }[where] ?? root;
    const pongs = heard(bus, Pong);
    const byHand = container.resolve(Session).dispose();
    const disposal = Promise.resolve(container.dispose());
    expect(await isPending(disposal)).toBe(true);
    later.resolve();
    await Promise.all([byHand, disposal]);
    expect([pongs.length, log]).toEqual([1, ['disposed']]);
  });

  test('gives its failure to its caller alone', async () => {
    const { container, Session, failures } = resolved(() => turn().then(fail('x')));
    const byHand = rejection(container.resolve(Session).dispose());
    await container.dispose();
    expect([await byHand, failures]).toEqual(['x', []]);
  });

  test('is let go once it has settled', async () => {
    const { container, bus, Session } = resolved(async () => {});
    await expectCollected(dropped((session = container.resolve(Session)) => (void session.dispose(), session)));
    await container.dispose();
    expect(bus.signal.aborted).toBe(true);
  });

  test('may itself dispose the container', async () => {
    const { container, bus, Session } = resolved(async () => container.dispose());
    await container.resolve(Session).dispose();
    expect([bus.signal.aborted, log]).toEqual([true, ['disposed']]);
  });

  test('is awaited for disposeTimeoutMs at most, since it may be waiting for the container', async () => {
    const { container, bus, Session } = resolved(() => turn().then(() => container.dispose()), { disposeTimeoutMs: 1 });
    await container.resolve(Session).dispose();
    expect(bus.signal.aborted).toBe(true);
  });
});
