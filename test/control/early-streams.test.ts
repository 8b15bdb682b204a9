import { from } from 'rxjs';
import { NoHandlerError, QueueFullError, SubscriberCollected, Undelivered } from 'tsyringe-event-aggregator';
import { rejection } from '../support/async.js';
import { heard, Ping, setUp } from '../support/bus.js';
import { collectGarbage, dropped, expectCollected } from '../support/gc.js';

async function numbersOf(stream: AsyncIterable<Ping>) {
  const numbers = [];
  for await (const { n } of stream) numbers.push(n);
  return numbers;
}

test('the first loop gets what was sent since stream(), and a second loop does not', async () => {
  const { bus } = setUp();
  bus.publish(new Ping(0), { retain: true });
  const stream = bus.stream(Ping, { filter: ({ n }) => n !== 2 });
  for (const n of [1, 2]) bus.publish(new Ping(n));
  await collectGarbage();
  const loops = [numbersOf(stream), numbersOf(stream)];
  bus.publish(new Ping(3));
  bus.dispose();
  expect(await Promise.all(loops)).toEqual([[1, 3], [3]]);
});

test('a loop that starts after the bus was disposed gets what had come', async () => {
  const { bus } = setUp();
  const stream = bus.stream(Ping);
  bus.publish(new Ping(1));
  bus.dispose();
  expect(await numbersOf(stream)).toEqual([1]);
});

test('its limit holds before the loop too', async () => {
  const { bus } = setUp();
  const [strict, lossy] = [bus.stream(Ping, { limit: 1 }), bus.stream(Ping, { limit: 1, overflow: 'drop-oldest' })];
  for (const n of [1, 2]) bus.publish(new Ping(n));
  bus.dispose();
  expect([await rejection(numbersOf(strict)), await numbersOf(lossy)]).toEqual([expect.any(QueueFullError), [2]]);
});

test('it counts as a subscriber from its first loop on, and not before', () => {
  const { bus, log, logs } = setUp();
  const unheard = heard(bus, Undelivered);
  bus.whileSubscribed(Ping, () => (log.push('start'), logs('stop')));
  const state = () => [bus.hasSubscribers(Ping), bus.inspect().subscriptions.some(({ message }) => message === 'Ping')];
  const stream = bus.stream(Ping);
  bus.publish(new Ping());
  expect(() => bus.publish(new Ping(), { required: true })).toThrow(NoHandlerError);
  expect([state(), unheard.length, log]).toEqual([[false, false], 1, []]);
  stream[Symbol.asyncIterator]();
  bus.publish(new Ping());
  expect([state(), unheard.length, log]).toEqual([[true, true], 1, ['start']]);
});

test('one that is dropped unread is collected with its events, and nothing is said', async () => {
  const { bus } = setUp();
  const notices = heard(bus, SubscriberCollected);
  const stream = dropped(() => bus.stream(Ping));
  const event = dropped(() => {
    const ping = new Ping();
    bus.publish(ping);
    return ping;
  });
  await expectCollected(stream, event);
  await collectGarbage();
  expect(notices).toEqual([]);
});

test('a loop that is waiting hears on, though nothing refers to it', async () => {
  const { bus } = setUp();
  const numbers = numbersOf(bus.stream(Ping));
  await collectGarbage();
  bus.publish(new Ping(1));
  bus.dispose();
  expect(await numbers).toEqual([1]);
});

test('observing it drops the buffer', async () => {
  const { bus, log } = setUp();
  const stream = bus.stream(Ping);
  bus.publish(new Ping(1));
  from(stream).subscribe(({ n }) => log.push(n));
  bus.publish(new Ping(2));
  const numbers = numbersOf(stream);
  bus.dispose();
  expect([log, await numbers]).toEqual([[2], []]);
});
