import { ANY_CHANNEL, Subscribe } from 'tsyringe-event-aggregator';
import { eventVerbs, fail, heard, LoudPing, Ping, Pong, setUp } from '../support/bus.js';

const retain = true;
const replay = true;

test.each(eventVerbs)(
  '%s stores the event before it is delivered; an ordinary one leaves it alone',
  async (_, send) => {
    const { bus, log } = setUp();
    bus.subscribe(Ping, () => log.push(bus.retained(Ping)?.n));
    await send(bus, new Ping(0));
    await send(bus, new Ping(1), { retain });
    await send(bus, new Ping(2), { retain });
    await send(bus, new Ping(3));
    expect(log).toEqual([undefined, 1, 2, 2]);
  },
);

test('replay gives every retained match, oldest first, with its context', () => {
  const { bus, log } = setUp();
  bus.publish(new LoudPing(0), { retain });
  bus.publish(new Ping(1), { retain, id: 'x', metadata: { a: 'b' } });
  bus.publish(new Ping(2), { retain, channel: 'a' });
  bus.publish(new LoudPing(3), { retain });
  bus.publish(new Pong(4), { retain });
  const numbers = (type: any, options?: object) => heard<Ping>(bus, type, { replay, ...options }).map(({ n }) => n);
  expect(numbers(Ping)).toEqual([1, 3]);
  expect(numbers(LoudPing)).toEqual([3]);
  expect(numbers(Ping, { channel: 'a' })).toEqual([2]);
  expect(numbers(Object, { channel: ANY_CHANNEL })).toEqual([1, 2, 3, 4]);
  expect(numbers(Ping, { once: true })).toEqual([1]);
  expect(numbers(Ping, { filter: ({ n }: Ping) => n > 1 })).toEqual([3]);
  expect(numbers(Ping, { replay: false })).toEqual([]);
  expect([bus.retained(Ping), bus.retained(Ping, { channel: 'a' })]).toEqual([new LoudPing(3), new Ping(2)]);
  bus.subscribe(Ping, (_, { id, metadata }) => log.push(id, metadata), { replay, once: true });
  expect(log).toEqual(['x', { a: 'b' }]);
});

test('the whole replay comes before an event that it causes', () => {
  const { bus, log } = setUp();
  bus.publish(new Ping(1), { retain });
  bus.publish(new LoudPing(2), { retain });
  bus.subscribe(Ping, ({ n }) => (log.push(n), n === 1 && bus.publish(new Ping(3), { retain })), { replay });
  bus.publish(new Ping(4));
  expect(log).toEqual([1, 2, 3, 4]);
});

test('the methods of one owner get each event in turn, a stacked one once', () => {
  const { bus, log } = setUp();
  class View {
    @Subscribe(Pong, { replay }) pong({ n }: Pong) {
      log.push(`pong ${n}`);
    }
    @Subscribe(Ping, { replay }) @Subscribe(LoudPing, { replay }) ping({ n }: Ping) {
      log.push(`ping ${n}`);
    }
    @Subscribe(Ping, { replay, priority: 1 }) first({ n }: Ping) {
      log.push(`first ${n}`);
    }
  }
  bus.publish(new LoudPing(1), { retain });
  bus.publish(new Pong(2), { retain });
  const view = new View();
  bus.register(view);
  bus.register(view);
  expect(log).toEqual(['first 1', 'ping 1', 'pong 2']);
});

test('a failure during replay is reported, and the subscription stays', () => {
  const { bus, failures } = setUp();
  bus.publish(new Ping(), { retain });
  expect([bus.subscribe(Ping, fail('x'), { replay }).active, failures.length]).toEqual([true, 1]);
});

test('clearRetained forgets a class with its subclasses and channels, or all', () => {
  const { bus } = setUp();
  bus.clearRetained();
  bus.publish(new LoudPing(), { retain, channel: 'a' });
  bus.publish(new Pong(), { retain });
  bus.clearRetained(Ping);
  expect([bus.retained(Ping, { channel: 'a' }), bus.retained(Pong)]).toEqual([undefined, new Pong()]);
  bus.clearRetained();
  expect(bus.retained(Pong)).toBeUndefined();
});

test('past retainLimit the oldest are forgotten, also those of scopes that have ended, and that is reported once', () => {
  const { bus, failures } = setUp({ retainLimit: 10 });
  for (let n = 0; n < 100; n++) {
    const scope = bus.createScope();
    scope.publish(new Ping(n), { retain: true, channel: n });
    scope.publish(new Ping(-1), { retain: true, channel: 'often' });
    scope.dispose();
  }
  const kept = heard(bus, Ping, { channel: ANY_CHANNEL, replay: true }).map(({ n }) => n);
  expect(kept.length).toBeLessThanOrEqual(10);
  expect(kept.slice(-9)).toEqual([92, 93, 94, 95, 96, 97, 98, 99, -1]);
  expect(failures.map(({ error }) => String(error))).toEqual([expect.stringMatching(/More than 10.*retainLimit/)]);
});

test('events that were cleared or replaced do not count towards retainLimit', () => {
  const { bus, failures } = setUp({ retainLimit: 2 });
  for (let n = 0; n < 5; n++) {
    bus.clearRetained();
    for (const channel of ['a', 'b', 'a']) bus.publish(new Ping(n), { retain: true, channel });
  }
  expect([heard(bus, Ping, { channel: ANY_CHANNEL, replay: true }).length, failures]).toEqual([2, []]);
});
