/** @jest-environment jsdom */
import 'reflect-metadata';
import { Activity, type ReactNode, Suspense, useEffect } from 'react';
import {
  injectable,
  instanceCachingFactory,
  instancePerContainerCachingFactory,
  Lifecycle,
  predicateAwareClassFactory,
} from 'tsyringe';
import { Handle, HandlerFailed, Subscribe } from 'tsyringe-event-aggregator';
import { useViewModel } from 'tsyringe-event-aggregator/react';
import { Ask, heard, Ping, Pong, rootOf } from '../support/bus.js';
import { forbidWarnings, gate, live, modes, settle, setUp, withActivity } from './support.js';

forbidWarnings();

// On Node 20 the realm of a test lacks these.
for (const name of ['dispose', 'asyncDispose']) (Symbol as any)[name] ??= Symbol(name);

let disposed: object[];
/** The instances that mounted components have had. */
let used: Set<any>;
beforeEach(() => {
  disposed = [];
  used = new Set();
});

class Plain {
  dispose() {
    disposed.push(this);
  }
}

class Counter extends Plain {
  count = 0;

  @Subscribe(Ping)
  add() {
    this.count++;
  }

  @Handle(Ask)
  tell() {
    return this.count;
  }
}

function View({ token = Counter, channel, children }: any): ReactNode {
  const model = useViewModel(token, { channel });
  useEffect(() => void used.add(model));
  return children;
}

const expectDisposed = (expected: Iterable<object>) =>
  expect(disposed.map((each) => [...expected].indexOf(each))).toEqual([...expected].map((_, index) => index));

describe.each(modes)('in %s', (_, Mode) => {
  test('a transient is one instance, subscribed while mounted, and disposed once afterwards', async () => {
    const { container, bus, show, publish } = setUp(Mode);
    show(<View />);
    publish(new Ping());
    show(<View />);
    await settle();
    expect([used.size, bus.requestSync(new Ask()), live(bus), disposed]).toEqual([1, 1, ['Ping', 'Ask'], []]);
    show(null);
    expect(live(bus)).toEqual([]);
    await settle();
    expectDisposed(used);
    await container.dispose();
    expectDisposed(used);
  });

  test('what a plain factory makes is subscribed while mounted, and no longer', async () => {
    const { container, bus, show } = setUp(Mode);
    container.register('model', { useFactory: () => new Counter() });
    show(<View token="model" />);
    await settle();
    expect([used.size, live(bus)]).toEqual([1, ['Ping', 'Ask']]);
    show(null);
    await settle();
    expect([live(bus), disposed]).toEqual([[], []]);
  });

  class Listener extends Plain {
    @Subscribe(Ping)
    hear() {}
  }

  test('what a plain factory gives twice goes on hearing when one of its components unmounts', async () => {
    const { container, bus, show } = setUp(Mode);
    const shared = new Listener();
    container.register('model', { useFactory: () => shared });
    const views = (...keys: string[]) => keys.map((key) => <View key={key} token="model" />);
    for (const keys of [['a'], ['a', 'b'], ['b']]) show(views(...keys));
    await settle();
    expect([live(bus), disposed]).toEqual([['Ping'], []]);
  });

  test.each([
    ['instanceCachingFactory', () => instanceCachingFactory((from) => from.resolve(Listener))],
    ['instancePerContainerCachingFactory', () => instancePerContainerCachingFactory((from) => from.resolve(Listener))],
    ['predicateAwareClassFactory', () => predicateAwareClassFactory(() => true, Listener, Listener)],
  ])('what %s keeps is left alone', async (_, factory) => {
    const { container, bus, show } = setUp(Mode);
    container.register('model', { useFactory: factory() });
    show(<View token="model" />);
    show(null);
    await settle();
    expect([live(bus), disposed]).toEqual([['Ping'], []]);
  });

  test("the component's own cleanup runs before the disposal", async () => {
    const { show, log } = setUp(Mode);
    function Cleans() {
      useViewModel(Plain);
      useEffect(() => () => void log.push(disposed.length), []);
      return null;
    }
    show(<Cleans />);
    show(null);
    await settle();
    expect([new Set(log), disposed.length]).toEqual([new Set([0]), 1]);
  });

  test('each component has its own, and a changed channel keeps the instance', async () => {
    const { bus, show, publish } = setUp(Mode);
    const view = (...channels: string[]) => channels.map((channel, at) => <View key={at} channel={channel} />);
    show(view('a', 'b'));
    publish(new Ping(), { channel: 'a' });
    show(view('b', 'a'));
    await settle();
    expect(['a', 'b'].map((channel) => bus.requestSync(new Ask(), { channel }))).toEqual([0, 1]);
    expect([used.size, disposed, live(bus).sort()]).toEqual([2, [], ['Ask:a', 'Ask:b', 'Ping:a', 'Ping:b']]);
  });

  test('a changed provider or token gives a new instance, and disposes the old one', async () => {
    const { bus, show } = setUp(Mode);
    const other = rootOf();
    show(<View />);
    show(<View />, other.container);
    expect([live(bus), live(other.bus)]).toEqual([[], ['Ping', 'Ask']]);
    show(<View token={Plain} />, other.container);
    await settle();
    expect([used.size, live(other.bus)]).toEqual([3, []]);
    expectDisposed([...used].slice(0, 2));
  });

  test.each([Lifecycle.Singleton, Lifecycle.ContainerScoped])(
    'an instance that the container keeps is left alone (%d)',
    async (lifecycle) => {
      const { container, bus, show } = setUp(Mode);
      container.register(Counter, { useClass: Counter }, { lifecycle });
      show(<View channel="a" children={<View />} />);
      show(null);
      await settle();
      expect([used.size, used.has(container.resolve(Counter)), disposed, live(bus)]).toEqual([
        1,
        true,
        [],
        ['Ping', 'Ask'],
      ]);
    },
  );

  test('the transients that were built for it come and go with it, and its singletons stay', async () => {
    class Shared extends Plain {}
    @injectable()
    class Page extends Plain {
      constructor(
        readonly counter: Counter,
        readonly shared: Shared,
      ) {
        super();
      }
      @Subscribe(Pong)
      hear() {}
    }
    const { container, bus, show } = setUp(Mode);
    container.registerSingleton(Shared);
    show(<View token={Page} />);
    expect(live(bus)).toEqual(['Ping', 'Ask', 'Pong']);
    show(null);
    await settle();
    const [page] = used;
    expectDisposed([page, page.counter]);
    expect(live(bus)).toEqual([]);
  });

  test('a render that is thrown away leaves no subscription, and nothing in the container', async () => {
    const { container, bus, show } = setUp(Mode);
    const { Gate } = gate();
    show(<Suspense children={<View children={<Gate />} />} />);
    expect(live(bus)).toEqual([]);
    show(null);
    await container.dispose();
    expect(disposed).toEqual([]);
  });

  test('behind a fallback it still hears, and an unmount there disposes it', async () => {
    const { bus, show, publish } = setUp(Mode);
    const { Gate } = gate();
    show(<Suspense children={<View />} />);
    show(<Suspense children={<View children={<Gate />} />} />);
    await settle();
    publish(new Ping());
    expect([bus.requestSync(new Ask()), disposed]).toEqual([1, []]);
    show(null);
    await settle();
    expect([live(bus), used.size]).toEqual([[], 1]);
    expectDisposed(used);
  });

  withActivity(() =>
    test('a hidden activity keeps it, unsubscribed, until it is shown or removed', async () => {
      const { bus, show } = setUp(Mode);
      for (const mode of ['visible', 'hidden', 'visible', 'hidden'] as const) {
        show(<Activity mode={mode} children={<View />} />);
        await settle();
        expect([used.size, disposed, live(bus)]).toEqual([1, [], mode === 'visible' ? ['Ping', 'Ask'] : []]);
      }
      show(null);
      await settle();
      expectDisposed(used);
    }),
  );

  describe.each<[string, object]>([
    ['alone', {}],
    ['with debounceMs', { debounceMs: 1 }],
    ['with a schedule', { schedule: ({ run }: any) => void Promise.resolve().then(run) }],
  ])('replay, %s,', (_, options) => {
    class Feed {
      events: number[] = [];

      @Subscribe(Ping, { ...options, replay: true })
      @Subscribe(Object, { ...options, replay: true })
      add({ n }: any) {
        this.events.push(n);
      }
    }

    test('gives each instance a retained event once', async () => {
      const { bus, show } = setUp(Mode);
      bus.publish(new Ping(1), { retain: true });
      show([0, 1].map((key) => <View key={key} token={Feed} />));
      await bus.drain();
      expect([...used].map(({ events }) => events)).toEqual([[1], [1]]);
    });

    withActivity(() =>
      test('gives an activity that is shown again only what it has missed', async () => {
        const { bus, show } = setUp(Mode);
        const event = new Ping(1);
        const steps = [
          ['visible', event],
          ['hidden'],
          ['visible', event],
          ['hidden', new Ping(2)],
          ['visible'],
        ] as const;
        for (const [mode, sent] of steps) {
          show(<Activity mode={mode} children={<View token={Feed} />} />);
          if (sent) bus.publish(sent, { retain: true });
          await bus.drain();
        }
        expect([...used].map(({ events }) => events)).toEqual([[1, 1, 2]]);
      }),
    );
  });

  withActivity(() =>
    test('a once that has fired stays ended when an activity is shown again', () => {
      class Greeter extends Counter {
        @Subscribe(Pong, { once: true })
        greet() {}
      }
      const { bus, show, publish } = setUp(Mode);
      show(<Activity mode="visible" children={<View token={Greeter} />} />);
      publish(new Pong());
      for (const mode of ['hidden', 'visible'] as const)
        show(<Activity mode={mode} children={<View token={Greeter} />} />);
      expect(live(bus)).toEqual(['Ping', 'Ask']);
    }),
  );

  test.each(['dispose', Symbol.dispose, Symbol.asyncDispose])('a failure of %p is a HandlerFailed', async (key) => {
    const error = new Error('broken');
    class Broken {
      [key]() {
        if (key === Symbol.dispose) throw error;
        return Promise.reject(error);
      }
    }
    const { bus, show } = setUp(Mode);
    const failures = heard(bus, HandlerFailed);
    show(<View token={Broken} />);
    show(null);
    await settle();
    expect(failures).toMatchObject([{ handler: 'Broken.dispose', error }]);
  });
});
