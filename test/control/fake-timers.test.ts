import { EventAggregator } from 'tsyringe-event-aggregator';
import { rejection } from '../support/async.js';
import { eventVerbs, heard, loadAnotherCopy, Ping, setUp } from '../support/bus.js';

afterEach(() => void jest.useRealTimers());

describe.each(['before', 'after'])('with fake timers that were installed %s the import', (when) => {
  function faked() {
    jest.useFakeTimers();
    return new (when === 'before' ? loadAnotherCopy().EventAggregator : EventAggregator)();
  }

  test.each([
    ['synchronous', () => {}],
    ['async', async () => {}],
    ['slow by the fake clock', () => jest.advanceTimersByTime(10)],
  ])('5,000 queued events reach a handler that is %s, and drain resolves', async (_, handler) => {
    const bus = faked();
    const pings = heard(bus, Ping);
    bus.subscribe(Ping, handler);
    for (let n = 0; n < 5000; n++) bus.enqueue(new Ping(n));
    await bus.drain();
    expect([pings.length, jest.getTimerCount()]).toEqual([5000, 0]);
  });

  test('the queue works on when the real timers are back', async () => {
    const bus = faked();
    const pings = heard(bus, Ping);
    jest.useRealTimers();
    for (let n = 0; n < 2500; n++) bus.enqueue(new Ping(n));
    await bus.drain();
    expect(pings).toHaveLength(2500);
  });

  test('a time-out follows the fake clock', async () => {
    const waited = rejection(faked().waitFor(Ping, { timeoutMs: 60_000 }));
    jest.advanceTimersByTime(60_000);
    expect((await waited).name).toBe('TimeoutError');
  });
});

describe('an event with a then method', () => {
  class Mocked {
    then() {}
  }

  test.each(eventVerbs)('is delivered by %s', async (_, send) => {
    const { bus, failures } = setUp();
    const events = heard(bus, Mocked);
    await send(bus, new Mocked());
    expect([events.length, failures]).toEqual([1, []]);
  });

  test.each([false, true])('makes waitFor reject with the cause (replay: %p)', async (replay) => {
    const { bus } = setUp();
    if (replay) bus.publish(new Mocked(), { retain: true });
    const waited = rejection(bus.waitFor(Mocked, { replay }));
    bus.publish(new Mocked());
    expect(await waited).toMatchObject({ name: 'TypeError', message: expect.stringMatching(/Mocked[^]*then/) });
    expect(bus.hasSubscribers(Mocked)).toBe(false);
  });

  test('comes out of a stream, buffered or awaited', async () => {
    const { bus } = setUp();
    const iterator = bus.stream(Mocked)[Symbol.asyncIterator]();
    const first = iterator.next();
    const events = [new Mocked(), new Mocked()];
    for (const event of events) bus.publish(event);
    expect([(await first).value === events[0], (await iterator.next()).value === events[1]]).toEqual([true, true]);
  });
});
