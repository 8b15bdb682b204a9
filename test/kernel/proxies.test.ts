import { effect, isReactive, reactive, ref, shallowReactive } from '@vue/reactivity';
import { observable } from 'mobx';
import { from } from 'rxjs';
import { EventAggregator, Handle, Subscribe } from 'tsyringe-event-aggregator';
import { allVerbs, Ask, heard, listen, Ping, Pong, rootOf, sendBy, setUp } from '../support/bus.js';
import { dropped, expectCollected, expectSurvives } from '../support/gc.js';

class View {
  pings = 0;
  @Subscribe(Ping) refresh() {
    this.pings++;
  }
  dispose() {}
}

type Wrap = <T extends object>(target: T) => T;
const wrappers: [string, Wrap][] = [
  ["Vue's reactive()", reactive as Wrap],
  ["Vue's ref()", (target) => ref(target).value],
  ["Vue's shallowReactive()", shallowReactive],
  ['an empty proxy', (target) => new Proxy(target, {})],
  ['a proxy of a proxy', (target) => new Proxy(new Proxy(target, {}), {})],
  [
    'a logging proxy that wraps each method',
    (target) =>
      new Proxy(target, {
        get(_, key, receiver) {
          const value: any = Reflect.get(target, key, receiver);
          const isMethod = typeof value === 'function' && key !== 'constructor';
          return isMethod ? (...args: unknown[]) => value.apply(receiver, args) : value;
        },
      }),
  ],
];

describe.each(wrappers)('an owner and %s', (_, wrap) => {
  describe.each(['the object', 'the proxy'])('with %s registered first', (which) => {
    function registered() {
      const { bus } = setUp();
      const view = new View();
      const [first, second] = which === 'the object' ? [view, wrap(view)] : [wrap(view), view];
      const subscription = bus.register(first);
      const pings = () => (bus.publish(new Ping()), view.pings);
      return { bus, first, second, subscription, pings };
    }

    test('are subscribed once', () => {
      const { bus, first, second, pings } = registered();
      bus.register(second);
      expect([pings(), bus.isRegistered(first), bus.isRegistered(second, Ping)]).toEqual([1, true, true]);
      expect(bus.hasSubscribers(Ping, { except: first })).toBe(false);
    });

    test.each(['unregister', 'dispose'])('end at %s through the other', (how) => {
      const { bus, first, second, subscription, pings } = registered();
      if (how === 'dispose') second.dispose();
      else bus.unregister(second);
      expect([pings(), subscription.active, bus.isRegistered(first)]).toEqual([0, false, false]);
    });

    test('give a handler the one last registered as this', () => {
      const { bus, first, second } = registered();
      const selves: unknown[] = [];
      function handler(this: unknown) {
        selves.push(this);
      }
      for (const owner of [first, second, first]) {
        bus.subscribe(Pong, handler, { owner });
        bus.publish(new Pong());
      }
      expect(selves.map((self) => [first, second].indexOf(self as View))).toEqual([0, 1, 0]);
    });
  });

  test('are collected together', async () => {
    const { bus } = setUp();
    const view = dropped(() => {
      const raw = new View();
      bus.register(raw);
      bus.register(wrap(raw));
      bus.publish(new Ping());
      return raw;
    });
    await expectCollected(view);
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });

  test('hear as long as the object lives, though nobody keeps the proxy', async () => {
    const { bus } = setUp();
    const view = new View();
    bus.register(view);
    dropped(() => bus.register(wrap(view)));
    await expectSurvives(new WeakRef(view));
    bus.publish(new Ping());
    expect(view.pings).toBe(1);
  });
});

test('Vue sees what a handler writes, once the reactive wrapper is registered', () => {
  const { bus } = setUp();
  const view = new View();
  bus.register(view);
  const state = reactive(view);
  bus.register(state);
  const rendered: number[] = [];
  effect(() => rendered.push(state.pings));
  bus.publish(new Ping());
  expect(rendered).toEqual([0, 1]);
});

test('a proxy of the handler of a command is no second handler', () => {
  class Pricing {
    @Handle(Ask) quote() {
      return 7;
    }
  }
  const { bus } = setUp();
  const pricing = new Pricing();
  for (const owner of [pricing, reactive(pricing)]) bus.register(owner);
  expect([bus.requestSync(new Ask()), bus.isRegistered(pricing)]).toEqual([7, true]);
});

test.each<[string, (view: View) => View]>([
  ['an object that inherits from it', (view) => Object.create(view)],
  ['a copy of its descriptors', (view) => Object.create(View.prototype, Object.getOwnPropertyDescriptors(view))],
  ['a copy of its properties', (view) => Object.assign(new View(), view)],
])('an owner is not one with %s', (_, derive) => {
  const { bus } = setUp();
  const view = new View();
  bus.register(view);
  const other = derive(view);
  expect(bus.isRegistered(other)).toBe(false);
  bus.register(other);
  bus.unregister(other);
  expect([bus.isRegistered(view), bus.isRegistered(other)]).toEqual([true, false]);
});

test('a class and its subclass are two owners of static methods', () => {
  const { bus, log } = setUp();
  class Base {
    @Subscribe(Ping) static hear() {
      log.push(this.name);
    }
  }
  class Derived extends Base {}
  for (const owner of [Base, Derived]) bus.register(owner);
  bus.publish(new Ping());
  bus.unregister(Derived);
  bus.publish(new Ping());
  expect(log).toEqual(['Base', 'Derived', 'Base']);
});

test('being an owner shows in no key, copy, comparison or JSON', () => {
  const { bus } = setUp();
  const view = new View();
  bus.register(view);
  expect([Reflect.ownKeys({ ...view }), JSON.stringify(view)]).toEqual([['pings'], '{"pings":0}']);
  expect(view).toStrictEqual(new View());
});

test('an owner that is frozen after it has subscribed still hears, and can be unregistered', () => {
  const { bus, log, logs } = setUp();
  const owner = {};
  bus.subscribe(Ping, logs('before'), { owner });
  Object.freeze(owner);
  bus.subscribe(Ping, logs('after'), { owner });
  bus.publish(new Ping());
  bus.unregister(owner);
  bus.publish(new Ping());
  expect(log).toEqual(['before', 'after']);
});

describe.each<[string, Wrap]>([
  ["Vue's reactive state", (value) => (reactive({ value }) as any).value],
  ["MobX's observable state", (value) => observable({ value }).value],
  ['an empty proxy', (value) => new Proxy(value, {})],
])('reached through %s', (_, keep) => {
  test('a bus reaches listed classes, weak owners and functions', () => {
    const log: string[] = [];
    class Listed {
      @Subscribe(Ping) hear() {
        log.push('listed');
      }
    }
    const { bus } = rootOf({ subscribers: [Listed] });
    const view = new View();
    keep(bus).register(view);
    keep(bus).subscribe(Ping, () => log.push('function'));
    for (const sender of [keep(bus), bus, keep(bus)]) sender.publish(new Ping());
    expect([log.join(), view.pings]).toEqual([Array(3).fill('listed,function').join(), 3]);
  });

  test.each(allVerbs)('a scope that a bus made sends by %s', async (verb, Type, reply) => {
    const { bus, log } = setUp();
    listen(bus, Type, () => (log.push('heard'), 7));
    expect([await sendBy(keep(keep(bus).createScope()), verb, new Type()), log]).toEqual([reply, ['heard']]);
  });

  test('a bus suspends, inspects and is disposed', () => {
    const bus = keep(new EventAggregator());
    const pings = heard(bus, Ping);
    const suspension = keep(bus.suspend());
    bus.publish(new Ping(), { retain: true });
    expect(bus.inspect().held).toBe(1);
    suspension.resume();
    expect([pings, bus.retained(Ping)]).toEqual([[new Ping()], new Ping()]);
    bus.dispose();
    expect(bus.signal.aborted).toBe(true);
  });

  test.each<[string, (bus: EventAggregator) => any]>([
    ['subscribe', (bus) => bus.subscribe(Ping, () => {})],
    ['register', (bus) => bus.register(new View(), { keepAlive: true })],
    ['use', (bus) => bus.use({ send: (_, next) => next() })],
    ['whileSubscribed', (bus) => bus.whileSubscribed(Ping, () => () => {})],
  ])('a Subscription of %s is active until it is ended', (_, subscribe) => {
    for (const end of ['unsubscribe', Symbol.dispose]) {
      const raw = subscribe(new EventAggregator());
      const subscription = keep(raw);
      expect(subscription.active).toBe(true);
      subscription[end]();
      expect([subscription.active, raw.active]).toEqual([false, false]);
    }
  });

  test('a stream is iterated and observed', async () => {
    const { bus, log } = setUp();
    const stream = keep(bus.stream(Ping));
    const iterator = keep(stream[Symbol.asyncIterator]());
    const first = iterator.next();
    const observer = from(stream).subscribe(({ n }) => log.push(n));
    bus.publish(new Ping(1));
    expect([await first, log]).toEqual([{ done: false, value: new Ping(1) }, [1]]);
    await iterator.return!();
    observer.unsubscribe();
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });
});

test('an event that is reactive is delivered by its class, as it is', () => {
  const { bus } = setUp();
  const pings = heard(bus, Ping);
  for (const event of [reactive(new Ping()), new Ping(), reactive(new Ping())]) bus.publish(event);
  expect(pings.map(isReactive)).toEqual([true, false, true]);
});

test('an effect that publishes through a reactive bus does not run again when the bus changes', () => {
  const state = reactive({ bus: new EventAggregator() });
  let runs = 0;
  effect(() => (runs++, state.bus.publish(new Ping())));
  state.bus.subscribe(Ping, () => {});
  state.bus.publish(new Ping());
  expect(runs).toBe(1);
});
