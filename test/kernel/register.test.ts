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
  [{ channel: {} }, 'channel'],
  [{ optional: 'yes' }, 'optional'],
])('register refuses %p, and subscribes nothing', (options, word) => {
  const { bus } = setUp();
  const row = new Row();
  const error = thrown(() => bus.register(row, options as any));
  expect(error).toMatchObject({ name: 'TypeError', message: expect.stringContaining(word) });
  expect(bus.isRegistered(row)).toBe(false);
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
