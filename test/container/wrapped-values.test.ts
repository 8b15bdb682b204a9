import 'reflect-metadata';
import { reactive } from '@vue/reactivity';
import { inject, injectable, instanceCachingFactory } from 'tsyringe';
import { registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { Ping, rootOf, warnings } from '../support/bus.js';

class Audit {
  pings = 0;
  @Subscribe(Ping) record() {
    this.pings++;
  }
}

describe.each([
  ['a proxy', (audit: Audit) => new Proxy(audit, {})],
  ['a reactive wrapper', (audit: Audit) => reactive(audit)],
])('a factory that gives %s of a singleton', (_, wrap) => {
  test.each([
    ['is not listed', []],
    ['is listed', [Audit]],
    ['is listed by that token', ['logged']],
  ])('that %s makes it hear once', (_, subscribers) => {
    const { bus, container } = rootOf();
    container.registerSingleton(Audit).register('logged', { useFactory: (from) => wrap(from.resolve(Audit)) });
    registerEventAggregator(container, { subscribers });
    const proxies = [1, 2].map(() => container.resolve<Audit>('logged'));
    bus.publish(new Ping());
    expect(proxies.map(({ pings }) => pings)).toEqual([1, 1]);
    bus.unregister(proxies[0]);
    expect(bus.isRegistered(container.resolve(Audit))).toBe(false);
  });
});

test('a factory that wraps a transient makes it hear once', () => {
  const { bus, container } = rootOf();
  container.register('logged', { useFactory: instanceCachingFactory((from) => new Proxy(from.resolve(Audit), {})) });
  const audit = container.resolve<Audit>('logged');
  bus.publish(new Ping());
  expect(audit.pings).toBe(1);
});

test.each([false, true])('a class that registers itself and returns a proxy hears once (listed: %p)', (listed) => {
  const { bus, container } = rootOf();
  class Traced extends Audit {
    constructor() {
      super();
      bus.register(this);
      return new Proxy(this, {});
    }
  }
  registerEventAggregator(container.registerSingleton(Traced), { subscribers: listed ? [Traced] : [] });
  const traced = container.resolve(Traced);
  bus.publish(new Ping());
  expect(traced.pings).toBe(1);
});

describe.each([
  ['an object', {}],
  ['an instance', new (class Client {})()],
  ['a function', () => {}],
  ['an object without a prototype', Object.create(null)],
])('a client proxy of %s that throws on any property', (_, target) => {
  const refuse = (_: unknown, key: PropertyKey): never => {
    throw new Error(`There is no procedure ${String(key)}`);
  };
  const client = new Proxy(target, { get: refuse, has: refuse, set: refuse, defineProperty: refuse });

  test.each([
    ['a value', { useValue: client }],
    ['a factory', { useFactory: () => client }],
  ])('is handed out untouched from %s, directly and as a dependency', (_, provider) => {
    @injectable()
    class Service {
      constructor(@inject('client') readonly given: object) {}
    }
    const { container } = rootOf();
    const printed = warnings();
    container.register('client', provider as any);
    const child = container.createChildContainer();
    const resolved = [container.resolve('client'), child.resolve(Service).given, container.resolveAll('client')[0]];
    expect([resolved.map((value) => value === client), printed]).toEqual([[true, true, true], []]);
  });
});
