import 'reflect-metadata';
import { inject, injectable, Lifecycle } from 'tsyringe';
import { Handle, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { isClosing } from '../../src/internal/scopes.js';
import { resolveDetached, wrapBuilds } from '../../src/internal/builds.js';
import { Ask, Ping, rootOf, scopeOf } from '../support/bus.js';

describe('resolveDetached', () => {
  function application() {
    const disposed: string[] = [];
    class Listener {
      @Subscribe(Ping) hear() {}
      dispose() {
        disposed.push(this.constructor.name);
      }
    }
    class Part extends Listener {}
    class PartOfStore extends Listener {}
    class Session extends Listener {}
    @injectable()
    class Store extends Listener {
      constructor(@inject(PartOfStore) readonly part: PartOfStore) {
        super();
      }
    }
    @injectable()
    class Model extends Listener {
      constructor(
        @inject(Part) readonly part: Part,
        @inject(Store) readonly store: Store,
        @inject(Session) readonly session: Session,
      ) {
        super();
      }
      @Handle(Ask) answer() {
        return 7;
      }
    }
    const root = rootOf();
    root.container.registerSingleton(Store).register(Session, Session, { lifecycle: Lifecycle.ContainerScoped });
    return { ...root, disposed, Model, Store, Part };
  }

  test('gives the transients that it built, dependencies first, and neither subscribes nor disposes them', async () => {
    const { bus, container, disposed, Model } = application();
    const { instance, made } = resolveDetached(container, Model);
    const { part, store, session } = instance;
    expect(made.map((each) => [part, instance].indexOf(each as any))).toEqual([0, 1]);
    const owners = [instance, part, store, store.part, session];
    expect(owners.map((owner) => bus.isRegistered(owner))).toEqual([false, false, true, true, true]);
    bus.register(instance);
    expect(bus.requestSync(new Ask())).toBe(7);
    await container.dispose();
    expect(disposed.sort()).toEqual(['PartOfStore', 'Session', 'Store']);
  });

  test('makes nothing for a singleton', () => {
    const { container, Store } = application();
    const { instance, made } = resolveDetached(container, Store);
    expect([instance === container.resolve(Store), made]).toEqual([true, []]);
  });

  test('leaves the container as ever after a failure', () => {
    const { bus, container, Part } = application();
    expect(() => resolveDetached(container, 'missing')).toThrow('missing');
    expect(bus.isRegistered(container.resolve(Part))).toBe(true);
  });
});

test('wrapBuilds wraps each lazy build once, and says whether it is for one scope', () => {
  const log: unknown[] = [];
  // It is process-wide and has no end, so it only logs while this test runs.
  let isOn = true;
  wrapBuilds((build, perScope) => {
    if (isOn) log.push(perScope);
    build();
    if (isOn) log.push('left');
  });
  class Mail {
    constructor() {
      log.push('built');
    }
    @Subscribe(Ping) hear() {
      log.push('heard');
    }
  }
  class Session extends Mail {}
  const { container } = rootOf();
  container.register(Session, Session, { lifecycle: Lifecycle.ContainerScoped });
  registerEventAggregator(container, { subscribers: [Mail, Session] });
  const { bus } = scopeOf(container);
  for (const _ of [1, 2]) bus.publish(new Ping());
  isOn = false;
  expect(log.join()).toBe('false,built,left,heard,true,built,left,heard,heard,heard');
});

test.each(['bus', 'container'] as const)(
  "isClosing is true from the start of the %s's disposal, below too",
  async (what) => {
    const root = rootOf();
    const middle = scopeOf(root.container);
    const buses = [root.bus, middle.bus, middle.bus.createScope()];
    const seen = [buses.map(isClosing)];
    class Resource {
      dispose() {
        seen.push(buses.map(isClosing));
      }
    }
    middle.container.resolve(Resource);
    if (what === 'bus') middle.bus.signal.onabort = () => seen.push(buses.map(isClosing));
    await middle[what].dispose();
    seen.push(buses.map(isClosing));
    expect(seen).toEqual([[false, false, false], ...Array(2).fill([false, true, true])]);
  },
);
