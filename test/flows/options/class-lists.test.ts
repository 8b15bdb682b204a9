import { type EventAggregator, Subscribe, Survey } from 'tsyringe-event-aggregator';
import { Ask, eventVerbs, LoudPing, Ping, Poll, Pong, rootOf } from '../../support/bus.js';

type Root = ReturnType<typeof rootOf>;

function listener(types: any, hear: any, options?: object) {
  class Listener {
    @(Subscribe(types, options) as MethodDecorator)
    hear(message: object) {
      return hear(message);
    }
  }
  return Listener;
}

const registered = (bus: EventAggregator, owner: object) => (bus.register(owner), () => bus.unregister(owner));

/** Each gives a bus with the subscription, and what ends it. */
const ways: [string, (types: any, hear: any, options?: object) => Root & { end(): unknown }][] = [
  [
    'a function',
    (types, hear, options) => {
      const root = rootOf();
      const subscription = root.bus.subscribe(types, hear, options);
      return { ...root, end: () => subscription.unsubscribe() };
    },
  ],
  [
    'a function with an owner',
    (types, hear, options) => {
      const [root, owner] = [rootOf(), {}];
      root.bus.subscribe(types, hear, { ...options, owner });
      return { ...root, end: () => root.bus.unregister(owner) };
    },
  ],
  [
    'a registered object',
    (types, hear, options) => {
      const root = rootOf();
      return { ...root, end: registered(root.bus, new (listener(types, hear, options))()) };
    },
  ],
  [
    'a listed class',
    (types, hear, options) => {
      const Listener = listener(types, hear, options);
      const root = rootOf({ subscribers: [Listener] });
      return { ...root, end: () => root.bus.unregister(Listener) };
    },
  ],
];

describe.each(ways)('%s', (_, subscribe) => {
  describe.each(eventVerbs)('by %s', (_, send) => {
    test('hears each class of its list, once for a message, until it ends', async () => {
      const heard: object[] = [];
      const { bus, end } = subscribe([Ping, Pong, LoudPing, Ping], (event: object) => void heard.push(event));
      const events = [new Ping(), new Pong(), new LoudPing()];
      for (const event of [...events, new (class Other {})()]) await send(bus, event);
      end();
      for (const event of events) await send(bus, event);
      expect(heard).toStrictEqual(events);
    });

    test('with `once`, ends at the first message of any class', async () => {
      const heard: object[] = [];
      const { bus, end } = subscribe([Ping, Pong], (event: object) => void heard.push(event), { once: true });
      for (const event of [new Pong(), new Ping()]) await send(bus, event);
      expect([heard, bus.hasSubscribers(Ping)]).toStrictEqual([[new Pong()], false]);
      end();
    });
  });

  test('answers each survey of its list once', async () => {
    class Vote extends Survey<number> {}
    class SecretVote extends Vote {}
    const { bus, end } = subscribe([Poll, Vote, SecretVote], () => 1);
    expect([await bus.collect(new Poll()), await bus.collect(new SecretVote())]).toEqual([[1], [1]]);
    end();
  });

  test('has one mailbox for all its classes', () => {
    let calls = 0;
    const { bus, end } = subscribe([Ping, Pong], () => new Promise(() => calls++), { concurrency: 1 });
    bus.publish(new Ping());
    bus.publish(new Pong());
    expect(calls).toBe(1);
    end();
  });

  test.each([
    ['an empty list', [], /empty|at least one/],
    ['a class that an import cycle left undefined', [Ping, undefined], /import cycle/],
    ['a command', [Ping, Ask], /Ask.*[hH]andle/],
  ])('refuses %s', (_, types, text) => expect(() => subscribe(types, () => {})).toThrow(text));
});

test('a list that is refused subscribes none of its classes', () => {
  const { bus } = rootOf();
  expect(() => bus.subscribe([Ping, Ask] as any, () => {})).toThrow(TypeError);
  expect(bus.hasSubscribers(Ping)).toBe(false);
});

test('replays each retained event once, oldest first', () => {
  const { bus } = rootOf();
  const [events, heard] = [[new Pong(), new LoudPing(), new Ping()], [] as object[]];
  events.forEach((event) => bus.publish(event, { retain: true }));
  bus.subscribe([Ping, LoudPing, Pong], (event) => void heard.push(event), { replay: true });
  expect(heard).toStrictEqual(events);
});
