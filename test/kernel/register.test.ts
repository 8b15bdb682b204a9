import { ANY_CHANNEL, Handle, Subscribe } from 'tsyringe-event-aggregator';
import { thrown } from '../support/async.js';
import { Ask, fail, Ping, Pong, setUp, warnings } from '../support/bus.js';

class Row {
  log: string[] = [];
  @Subscribe(Ping) ping({ n }: Ping) {
    this.log.push(`ping ${n}`);
  }
  @Subscribe(Pong, { channel: 'all' }) pong({ n }: Pong) {
    this.log.push(`pong ${n}`);
  }
}

describe('an object with no decorated method', () => {
  test.each([undefined, { optional: false }])('is refused with %p', (options) => {
    expect(() => setUp().bus.register(new (class Plain {})(), options)).toThrow(TypeError);
  });

  test('is let through with optional, so a base class can register every instance', () => {
    const { bus, log } = setUp();
    class Base {
      subscription = bus.register(this, { optional: true });
    }
    class Loud extends Base {
      @Subscribe(Ping) hear() {
        log.push('heard');
      }
    }
    const owners = [new Base(), new Loud()];
    bus.publish(new Ping());
    expect([log, owners.map((owner) => bus.isRegistered(owner))]).toEqual([['heard'], [false, true]]);
    expect(owners.map(({ subscription }) => subscription.active)).toEqual([false, true]);
    owners[0].subscription.unsubscribe();
  });

  test.each([undefined, null, 'view', 1])('%p is refused even with optional', (owner) => {
    expect(() => setUp().bus.register(owner as any, { optional: true })).toThrow(TypeError);
  });
});

describe("register's channel", () => {
  test.each([0, '', 'a', Symbol('a')])('%p applies to the decorators that name none', (channel) => {
    const { bus } = setUp();
    const row = new Row();
    bus.register(row, { channel });
    for (const [n, on] of [undefined, channel, 'all'].entries()) {
      for (const Type of [Ping, Pong]) bus.publish(new Type(n), { channel: on });
    }
    expect(row.log).toEqual(['ping 1', 'pong 2']);
  });

  test('belongs to that instance alone', () => {
    const { bus } = setUp();
    const rows = [1, 2, ANY_CHANNEL, undefined].map((channel) => {
      const row = new Row();
      bus.register(row, { channel });
      return row;
    });
    for (const channel of [1, 2, undefined]) bus.publish(new Ping(channel), { channel });
    expect(rows.map(({ log }) => log.join())).toEqual(['ping 1', 'ping 2', 'ping 1,ping 2,ping 0', 'ping 0']);
  });

  test('subscribes an owner once on each', () => {
    const { bus } = setUp();
    const row = new Row();
    for (const channel of [1, 2, 1]) bus.register(row, { channel });
    for (const channel of [1, 2]) bus.publish(new Ping(channel), { channel });
    bus.publish(new Pong(), { channel: 'all' });
    expect(row.log).toEqual(['ping 1', 'ping 2', 'pong 0']);
  });

  test('gives each instance a command of its own', () => {
    class Account {
      constructor(readonly id: number) {}
      @Handle(Ask) balance() {
        return this.id;
      }
    }
    const { bus } = setUp();
    for (const id of [1, 2]) bus.register(new Account(id), { channel: id, keepAlive: true });
    expect([1, 2].map((channel) => bus.requestSync(new Ask(), { channel }))).toEqual([1, 2]);
  });
});

test.each([
  ['a class and a channel', Ping, { channel: 1 }, ['ping 2', 'pong 0']],
  ['a channel of any class', undefined, { channel: 'all' }, ['ping 1', 'ping 2']],
  ['a channel that it does not hear', Ping, { channel: 3 }, ['ping 1', 'ping 2', 'pong 0']],
  ['every channel if it is left out', Ping, { channel: undefined }, ['pong 0']],
])('unregister ends %s', (_, type, options, left) => {
  const { bus } = setUp();
  const row = new Row();
  for (const channel of [1, 2]) bus.register(row, { channel });
  bus.unregister(row, type, options);
  for (const channel of [1, 2]) bus.publish(new Ping(channel), { channel });
  bus.publish(new Pong(), { channel: 'all' });
  expect(row.log).toEqual(left);
});

test.each([
  ['register', { channel: {} }, 'channel'],
  ['register', { optional: 'yes' }, 'optional'],
  ['unregister', { channel: null }, 'channel'],
  ['unregister', { chanel: 1 }, 'chanel'],
])('%s refuses %p, and changes nothing', (method, options, word) => {
  const { bus } = setUp();
  const row = new Row();
  if (method === 'unregister') bus.register(row);
  const call = () =>
    method === 'register' ? bus.register(row, options as any) : bus.unregister(row, Ping, options as any);
  expect(thrown(call)).toMatchObject({ name: 'TypeError', message: expect.stringContaining(word) });
  expect(bus.isRegistered(row)).toBe(method === 'unregister');
});

describe('decorated methods that a mixin copies onto another class', () => {
  const copiers: [string, (to: any, from: any, key: string) => void][] = [
    ['by descriptor', (to, from, key) => Object.defineProperty(to, key, Object.getOwnPropertyDescriptor(from, key)!)],
    ['by assignment', (to, from, key) => (to[key] = from[key])],
  ];

  test.each(copiers)('%s hear, once, with their options', (_, copy) => {
    class Mixed {
      log: string[] = [];
      @Subscribe(Ping) own() {
        this.log.push('own');
      }
    }
    class Bare {
      log: string[] = [];
    }
    const { bus } = setUp();
    const owners = [Mixed, Bare].map((Class) => {
      for (const key of ['ping', 'pong']) copy(Class.prototype, Row.prototype, key);
      const owner = new Class();
      bus.register(owner);
      return owner;
    });
    bus.publish(new Ping(1));
    for (const channel of [undefined, 'all']) bus.publish(new Pong(2), { channel });
    expect(owners.map(({ log }) => log.sort())).toEqual([
      ['own', 'ping 1', 'pong 2'],
      ['ping 1', 'pong 2'],
    ]);
  });
});

test('a logging decorator on either side of @Subscribe causes no warning, and leaves the name', () => {
  const { bus, log, failures } = setUp();
  const printed = warnings();
  const logged = (_: object, key: string, descriptor: PropertyDescriptor) => ({
    ...descriptor,
    value: function wrapper(this: unknown, ...args: unknown[]) {
      log.push(key);
      return descriptor.value.apply(this, args);
    },
  });
  class Audit {
    @logged @Subscribe(Ping) outside() {
      fail('x')();
    }
    @Subscribe(Ping) @logged inside() {
      fail('y')();
    }
    @logged dispose() {}
  }
  const audit = new Audit();
  bus.register(audit);
  bus.publish(new Ping());
  audit.dispose();
  bus.publish(new Ping());
  expect([log, printed]).toEqual([['outside', 'inside', 'dispose'], []]);
  expect(failures.map(({ handler }) => handler)).toEqual(['Audit.outside', 'Audit.inside']);
});
