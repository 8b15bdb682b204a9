import 'reflect-metadata';
import { inject, injectable } from 'tsyringe';
import {
  BusDisposedError,
  EventAggregator,
  HandlerFailed,
  registerEventAggregator,
  Subscribe,
} from 'tsyringe-event-aggregator';
import { heard, newContainer, Ping, Pong, scopeOf, warnings } from '../support/bus.js';

test.each(['container', 'bus'] as const)(
  "a singleton that holds an earlier test's bus, whose %s was disposed, gets an error that says so",
  async (disposed) => {
    @injectable()
    class Relay {
      constructor(@inject(EventAggregator) readonly bus: EventAggregator) {}
      @Subscribe(Ping) relay() {
        this.bus.publish(new Pong());
      }
    }
    const shared = newContainer().registerSingleton(Relay);
    const first = scopeOf(shared, { subscribers: [Relay] });
    first.bus.publish(new Ping());
    await first[disposed].dispose();

    const { bus } = scopeOf(shared, { subscribers: [Relay] });
    const failures = heard(bus, HandlerFailed);
    bus.publish(new Ping());
    expect(failures).toMatchObject([{ error: expect.any(BusDisposedError) }]);
    expect(String(failures[0].error)).toMatch(/singleton[^]*earlier container[^]*clearInstances/);
  },
);

describe('a listed class that is also provided under another token', () => {
  function listed(register: (container: ReturnType<typeof newContainer>, Cache: any) => void, when = 'before') {
    class Cache {
      pings = 0;
      @Subscribe(Ping) clear() {
        this.pings++;
      }
    }
    const printed = warnings();
    const container = newContainer().registerSingleton(Cache);
    if (when === 'before') register(container, Cache);
    const bus = registerEventAggregator(container, { subscribers: [Cache] });
    if (when === 'after') register(container, Cache);
    const injected = [container, container.createChildContainer()].map((from) => from.resolve<Cache>('ICache'));
    for (const _ of [1, 2]) bus.publish(new Ping());
    return { printed, pings: injected[0].pings };
  }

  test.each(['before', 'after'])('as a second singleton, %s the listing, gets one warning', (when) => {
    const { printed } = listed((container, Cache) => container.registerSingleton('ICache', Cache), when);
    expect(printed).toEqual([expect.stringMatching(/Cache[^]*useToken/)]);
  });

  test('by useToken hears there, with no warning', () => {
    expect(listed((container, Cache) => container.register('ICache', { useToken: Cache }))).toEqual({
      printed: [],
      pings: 2,
    });
  });

  test('as a transient gets no warning', () => {
    expect(listed((container, Cache) => container.register('ICache', { useClass: Cache })).printed).toEqual([]);
  });
});
