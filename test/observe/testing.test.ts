import { HandlerFailed, Undelivered } from 'tsyringe-event-aggregator';
import { assertCollected, record } from 'tsyringe-event-aggregator/testing';
import { Ask, fail, LoudPing, Ping, Poll, Pong, rootOf, scopeOf, silenceConsole } from '../support/bus.js';

describe('record', () => {
  test('gives every send of a bus and its scopes, the failures and the notices, and changes no outcome', async () => {
    const { container, bus } = rootOf();
    const { all, failures, of, clear, stop } = record(bus);
    bus.subscribe(Ping, fail('x'), { channel: 'a' });
    bus.handle(Ask, () => 1);
    scopeOf(container).bus.publish(new LoudPing(1), { channel: 'a' });
    bus.enqueue(new Pong(2));
    await Promise.all([bus.request(new Ask()), bus.collect(new Poll()), bus.drain()]);
    expect(all).toStrictEqual([new LoudPing(1), new Pong(2), new Ask(), new Poll()]);
    expect([of(Ping), of(Undelivered).length, failures.map(({ error }) => error)]).toEqual([
      [new LoudPing(1)],
      1,
      ['x'],
    ]);
    clear();
    bus.publish(new Pong(3));
    stop();
    bus.publish(new Pong(4));
    expect([all, failures, of(Undelivered).length]).toEqual([[new Pong(3)], [], 1]);
  });

  test.each([
    ['publish', new Ping()],
    ['publishAsync', new Ping()],
    ['enqueue', new Ping()],
    ['request', new Ask()],
    ['requestSync', new Ask()],
    ['collect', new Poll()],
  ] as const)('lists a %s with its options', async (verb, message) => {
    const { bus } = rootOf();
    const { sends, clear } = record(bus);
    bus.handle(Ask, () => 1, { channel: 'a' });
    await bus[verb](message as never, { id: '7', channel: 'a', metadata: { user: 'ada' } });
    expect(sends).toStrictEqual([{ message, verb, id: '7', channel: 'a', metadata: { user: 'ada' } }]);
    expect(sends[0].message).toBe(message);
    clear();
    expect(sends).toEqual([]);
  });

  test('lists sends in the order of the calls, as later middleware left them, also one that it stopped', async () => {
    const { container, bus } = rootOf();
    const { sends } = record(bus);
    const scope = scopeOf(container).bus;
    scope.use({
      async send(send, next) {
        await Promise.resolve();
        if (send.message instanceof Pong) return;
        send.id = 'late';
        send.metadata.user = 'ada';
        return next();
      },
    });
    scope.publish(new Ping());
    scope.publish(new Pong());
    bus.publish(new LoudPing());
    await bus.drain();
    expect(sends.map(({ message, id, metadata }) => [message.constructor, id, metadata])).toEqual([
      [Ping, 'late', { user: 'ada' }],
      [Pong, undefined, {}],
      [LoudPing, undefined, {}],
    ]);
  });

  test('sees a notice that an earlier subscriber of the highest priority stops', () => {
    const { bus } = rootOf();
    bus.subscribe(HandlerFailed, (_, { stopPropagation }) => stopPropagation(), { priority: Infinity });
    const { failures } = record(bus);
    bus.subscribe(Ping, fail('x'));
    bus.publish(new Ping());
    expect(failures).toHaveLength(1);
  });

  test('keeps failures from the console until it is stopped', () => {
    const { bus } = rootOf();
    const printed = silenceConsole();
    const { stop } = record(bus);
    bus.subscribe(Ping, fail('x'));
    bus.publish(new Ping());
    expect(printed).not.toHaveBeenCalled();
    stop();
    bus.publish(new Ping());
    expect(printed).toHaveBeenCalledTimes(1);
  });

  test('refuses what is no bus, or no class', () => {
    expect(() => record(undefined as any)).toThrow('needs a bus');
    expect(() => record(rootOf().bus).of('Ping' as any)).toThrow('needs a message class');
  });
});

describe('assertCollected', () => {
  const subscribed = (bus: any, keepAlive: boolean) => async () => {
    const owner = new Pong();
    bus.subscribe(Ping, () => owner, { owner, keepAlive });
    bus.publish(new Ping());
    return owner;
  };

  test('resolves for a weak owner, even under fake timers, and rejects for one that is held', async () => {
    const { bus } = rootOf();
    jest.useFakeTimers();
    try {
      await expect(assertCollected(subscribed(bus, false))).resolves.toBeUndefined();
      await expect(assertCollected(subscribed(bus, true))).rejects.toThrow('Pong survived garbage collection');
    } finally {
      jest.useRealTimers();
    }
    expect(bus.hasSubscribers(Ping)).toBe(true);
  });

  test.each([{}, () => 1])('refuses %p', (create) => expect(assertCollected(create as any)).rejects.toThrow(TypeError));
});
