import 'reflect-metadata';
import { inject, injectable, Lifecycle } from 'tsyringe';
import { registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { thrown } from '../../support/async.js';
import { newContainer, Ping, rootOf, scopeOf } from '../../support/bus.js';

function service(name: string, log: string[], error?: Error) {
  class Service {
    constructor() {
      if (error) throw error;
      log.push(`built ${name}`);
    }
    @Subscribe(Ping)
    hear() {
      log.push(`${name} heard`);
    }
  }
  return Object.defineProperty(Service, 'name', { value: name });
}

test('builds each listed class at once and in order, and that instance hears', () => {
  const log: string[] = [];
  const { bus } = rootOf({ subscribers: [service('Mail', log), service('Audit', log)], eager: true });
  expect(log.splice(0)).toEqual(['built Mail', 'built Audit']);
  bus.publish(new Ping());
  expect(log).toEqual(['Mail heard', 'Audit heard']);
});

test('leaves a scoped class to its scopes', () => {
  const [log, root] = [[] as string[], newContainer()];
  const Cart = service('Cart', log);
  root.register(Cart, Cart, { lifecycle: Lifecycle.ContainerScoped });
  registerEventAggregator(root, { subscribers: [Cart], eager: true });
  expect(log).toEqual([]);
  scopeOf(root).bus.publish(new Ping());
  expect(log).toEqual(['built Cart', 'Cart heard']);
});

test('a constructor can reach a class that is listed after it', () => {
  const [log, root] = [[] as string[], newContainer()];
  class Announcer {
    constructor() {
      registerEventAggregator(root).publish(new Ping());
    }
    @Subscribe(Ping)
    hear() {}
  }
  registerEventAggregator(root, { subscribers: [Announcer, service('Mail', log)], eager: true });
  expect(log).toEqual(['built Mail', 'Mail heard']);
});

test('throws one error that names every class that cannot be built, and why', () => {
  const log: string[] = [];
  @injectable()
  class Billing {
    constructor(@inject('gateway') readonly gateway: unknown) {}
    @Subscribe(Ping)
    hear() {}
  }
  const subscribers = [service('Mail', log, new Error('SMTP_URL is not set')), service('Audit', log), Billing];
  const { message } = thrown(() => rootOf({ subscribers, eager: true }));
  expect(message).toMatch(/Mail[^]*SMTP_URL is not set[^]*Billing[^]*gateway/);
  expect(message).not.toContain('Audit');
});

test.each([false, undefined])('eager: %p builds nothing before the first message', (eager) => {
  const log: string[] = [];
  rootOf({ subscribers: [service('Mail', log)], eager });
  expect(log).toEqual([]);
});
