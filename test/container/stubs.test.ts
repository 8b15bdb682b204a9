import 'reflect-metadata';
import type { DependencyContainer } from 'tsyringe';
import { Handle, HandlerFailed, NoHandlerError, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { Ask, heard, newContainer, Ping, Pong } from '../support/bus.js';

class Mail {
  constructor() {
    throw new Error('The real one was built.');
  }
  @Subscribe(Ping) confirm() {}
  @Subscribe(Pong) remind() {}
  @Handle(Ask) count() {
    return 0;
  }
}

const providers: [string, (container: DependencyContainer, stub: object) => unknown][] = [
  ['useValue', (container, stub) => container.register<object>(Mail, { useValue: stub })],
  ['registerInstance', (container, stub) => container.registerInstance<object>(Mail, stub)],
  ['useFactory', (container, stub) => container.register<object>(Mail, { useFactory: () => stub })],
  [
    'useToken',
    (container, stub) => container.registerInstance('stub', stub).register<object>(Mail, { useToken: 'stub' }),
  ],
  [
    'useClass',
    (container, stub) => {
      class FakeMail {}
      Object.assign(FakeMail.prototype, stub);
      container.register<object>(Mail, { useClass: FakeMail });
    },
  ],
];

describe.each(['before the listing', 'after the listing'])('a stub that is registered %s', (when) => {
  describe.each(providers)('by %s', (_, register) => {
    function stubbed(stub: object) {
      const container = newContainer().registerSingleton(Mail);
      if (when === 'before the listing') register(container, stub);
      const bus = registerEventAggregator(container, { subscribers: [Mail] });
      if (when === 'after the listing') register(container, stub);
      return { bus, container, failures: heard(bus, HandlerFailed) };
    }

    test('stands in for the listed class, and hears once', () => {
      const stub = { confirm: jest.fn(), remind: jest.fn(), count: () => 7 };
      const { bus, container, failures } = stubbed(stub);
      container.resolve(Mail);
      bus.publish(new Ping(1));
      expect([stub.confirm.mock.calls.map(([ping]) => ping), stub.remind.mock.calls]).toEqual([[new Ping(1)], []]);
      expect([bus.requestSync(new Ask()), failures]).toEqual([7, []]);
    });

    test('is not subscribed for a method that it lacks, and that is no error', () => {
      const stub = { confirm: jest.fn() };
      const { bus, failures } = stubbed(stub);
      for (const Type of [Pong, Ping, Pong]) bus.publish(new Type());
      expect([stub.confirm.mock.calls.length, failures, bus.hasSubscribers(Pong)]).toEqual([1, [], false]);
      expect(() => bus.requestSync(new Ask())).toThrow(NoHandlerError);
    });

    test('may be empty, and then leaves a command to the fallback', async () => {
      const { bus, failures } = stubbed({});
      bus.handle(Ask, () => 1, { fallback: true });
      expect([await bus.request(new Ask()), failures]).toEqual([1, []]);
    });
  });
});

test('a stub that comes after the class was built leaves the built one in place', () => {
  const log: string[] = [];
  class Audit {
    @Subscribe(Ping) record() {
      log.push('real');
    }
  }
  const container = newContainer();
  const bus = registerEventAggregator(container, { subscribers: [Audit] });
  bus.publish(new Ping());
  container.register<object>(Audit, { useValue: { record: () => log.push('stub') } });
  bus.publish(new Ping());
  expect(log).toEqual(['real', 'real']);
});
