import 'reflect-metadata';
import { inject, injectable, Lifecycle } from 'tsyringe';
import { registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { thrown } from '../support/async.js';
import { newContainer, Ping, rootOf, scopeOf } from '../support/bus.js';

let log: string[];
beforeEach(() => void (log = []));

class Service {
  constructor() {
    log.push(`built ${new.target.name}`);
  }
  @Subscribe(Ping) hear() {
    log.push(`heard ${this.constructor.name}`);
  }
}
class Mail extends Service {}
class Audit extends Service {}
class Session extends Service {}

test('eager builds the listed classes at once and in order, but for scoped ones, and each hears once', () => {
  const container = newContainer()
    .registerSingleton(Audit)
    .register(Session, { useClass: Session }, { lifecycle: Lifecycle.ContainerScoped });
  registerEventAggregator(container, { subscribers: [Mail, Session, Audit], eager: true });
  expect(log.splice(0)).toEqual(['built Mail', 'built Audit']);
  scopeOf(container).bus.publish(new Ping());
  expect(log).toEqual(['heard Mail', 'built Session', 'heard Session', 'heard Audit']);
});

test.each([{ eager: false }, { eager: true, signal: AbortSignal.abort() }])('%p builds nothing', (options) => {
  rootOf({ subscribers: [Mail], ...options });
  expect(log).toEqual([]);
});

test('eager builds no class for its static methods', () => {
  class Statics {
    constructor() {
      log.push('built');
    }
    @Subscribe(Ping) static hear() {}
  }
  expect([rootOf({ subscribers: [Statics], eager: true }).bus.hasSubscribers(Ping), log]).toEqual([true, []]);
});

test('eager throws one error that names each class that cannot be built, and why', () => {
  @injectable()
  class Billing extends Service {
    constructor(@inject('gateway') readonly gateway: object) {
      super();
    }
  }
  class Search extends Service {
    constructor() {
      super();
      throw new Error('The index is missing.');
    }
  }
  const { message } = thrown(() => rootOf({ subscribers: [Billing, Mail, Search], eager: true }));
  expect(message).toMatch(/Billing[^]*gateway[^]*Search[^]*The index is missing/);
  expect(message).not.toContain('Mail');
});

test('what an eager constructor publishes reaches the classes that are listed after it, which are built once', () => {
  const { bus, container } = rootOf();
  class Announcer extends Service {
    constructor() {
      super();
      bus.publish(new Ping());
    }
  }
  registerEventAggregator(container, { subscribers: [Announcer, Mail], eager: true });
  expect(log).toEqual(['built Announcer', 'built Mail', 'heard Mail']);
});

test('eager must be true or false', () => {
  expect(thrown(() => rootOf({ eager: 'yes' as any })).message).toContain('"eager"');
});
