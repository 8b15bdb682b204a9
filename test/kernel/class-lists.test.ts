import type { DependencyContainer } from 'tsyringe';
import {
  BusDisposedError,
  type EventAggregator,
  Handle,
  HandlerFailed,
  registerEventAggregator,
  Subscribe,
} from 'tsyringe-event-aggregator';
import { deferred, thrown } from '../support/async.js';
import { Ask, eventVerbs, fail, heard, LoudPing, never, Ping, Poll, Pong, rootOf, setUp } from '../support/bus.js';

type Way = (types: any, handler: (message: any) => unknown, options?: object) => EventAggregator;

function decorated(...[types, handler, options]: Parameters<Way>) {
  class Owner {
    @Subscribe(types, options) on(message: any) {
      return handler(message);
    }
  }
  return Owner;
}

const ways: [string, Way][] = [
  ['subscribe', (types, handler, options) => withBus((bus) => bus.subscribe(types, handler, options))],
  [
    'an owned function',
    (types, handler, options) => withBus((bus) => bus.subscribe(types, handler, { ...options, owner: bus })),
  ],
  ['a registered owner', (...args) => withBus((bus) => bus.register(new (decorated(...args))(), { keepAlive: true }))],
  [
    'a listed class',
    (...args) => withBus((_, container) => registerEventAggregator(container, { subscribers: [decorated(...args)] })),
  ],
];

function withBus(subscribe: (bus: EventAggregator, container: DependencyContainer) => unknown) {
  const { bus, container } = rootOf();
  heard(bus, HandlerFailed);
  subscribe(bus, container);
  return bus;
}

describe.each(ways)('a list of classes in %s', (_, subscribe) => {
  test.each(eventVerbs)('hears each class by %s, and a message that several match once', async (_, send) => {
    const log: object[] = [];
    const bus = subscribe([Ping, LoudPing, Pong, Ping], (message) => void log.push(message));
    const messages = [new Ping(), new LoudPing(), new Pong()];
    for (const message of [...messages, new (class Other {})()]) await send(bus, message);
    expect(log).toStrictEqual(messages);
  });

  test('with once ends for every class', () => {
    const log: object[] = [];
    const bus = subscribe([Ping, Pong], (message) => log.push(message), { once: true });
    for (const Type of [Pong, Ping, Pong]) bus.publish(new Type());
    expect(log).toStrictEqual([new Pong()]);
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });

  test('has one mailbox', async () => {
    const [log, gate] = [[] as number[], deferred()];
    const bus = subscribe([Ping, Pong], ({ n }) => (log.push(n), gate.promise), { concurrency: 1 });
    for (const message of [new Ping(1), new Pong(2), new Ping(3)]) bus.publish(message);
    expect(log).toEqual([1]);
    gate.resolve();
    await bus.drain();
    expect(log).toEqual([1, 2, 3]);
  });

  test('counts failures in a row across its classes, and is evicted as a whole', () => {
    const bus = subscribe([Ping, Pong], fail('x'), { evictAfter: 2 });
    for (const Type of [Ping, Pong]) bus.publish(new Type());
    expect([bus.hasSubscribers(Ping), bus.hasSubscribers(Pong)]).toEqual([false, false]);
  });

  test('asks its filter once for a message', () => {
    const filter = jest.fn(() => false);
    subscribe([Ping, LoudPing], never, { filter }).publish(new LoudPing());
    expect(filter).toHaveBeenCalledTimes(1);
  });

  test('answers a survey once', async () => {
    class Census extends Poll {}
    expect(await subscribe([Poll, Census], () => 7).collect(new Census())).toEqual([7]);
  });

  test.each([
    ['an empty list', []],
    ['a hole from an import cycle', [Ping, undefined]],
    ['a command', [Ping, Ask]],
    ['a nested list', [[Ping]]],
  ])('refuses %s', (_, types) => {
    expect(thrown(() => subscribe(types, never)).name).toBe('TypeError');
  });
});

test.each(['unsubscribe', 'signal'])('one %s ends every class of a list', (how) => {
  const { bus } = setUp();
  const controller = new AbortController();
  const subscription = bus.subscribe([Ping, Pong], never, { signal: controller.signal });
  if (how === 'signal') controller.abort();
  else subscription.unsubscribe();
  expect([subscription.active, bus.hasSubscribers(Ping), bus.hasSubscribers(Pong)]).toEqual([false, false, false]);
});

test('unregister ends one class of a list, and leaves the others', () => {
  const { bus, log, logs } = setUp();
  bus.subscribe([Ping, Pong], logs('heard'), { owner: log });
  bus.unregister(log, Ping);
  for (const Type of [Ping, Pong]) bus.publish(new Type());
  expect([log, bus.isRegistered(log, Ping), bus.isRegistered(log, Pong)]).toEqual([['heard'], false, true]);
});

test('a list replays each retained event once, oldest first', () => {
  const { bus, log } = setUp();
  for (const event of [new Pong(1), new LoudPing(2), new Ping(3)]) bus.publish(event, { retain: true });
  bus.subscribe([Ping, LoudPing, Pong], ({ n }) => log.push(n), { replay: true });
  expect(log).toEqual([1, 2, 3]);
});

test('a list that is refused subscribes none of its classes', () => {
  const { bus } = setUp();
  expect(() => bus.subscribe([Ping, Ask] as any, never)).toThrow(TypeError);
  expect(bus.hasSubscribers(Ping)).toBe(false);
  bus.dispose();
  expect(() => bus.subscribe([Ping], never)).toThrow(BusDisposedError);
});

test("a command's handler takes no list", () => {
  expect(() => setUp().bus.handle([Ask] as any, never)).toThrow(TypeError);
  expect(() => (Handle as any)([Ask])({ on() {} }, 'on', {})).toThrow(TypeError);
});
