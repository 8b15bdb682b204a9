import { AsyncResource } from 'node:async_hooks';
import { EventAggregator, HandlerSlow, Undelivered } from 'tsyringe-event-aggregator';
import type { ErrorText } from '../../src/inspector/model.js';
import { deferred, until } from '../support/async.js';
import { Ask, fail, heard, Ping, Pong, setUp, silenceConsole } from '../support/bus.js';
import { collectUntil, dropped, expectCollected } from '../support/gc.js';
import { served, traced } from '../support/inspector.js';

class Carrier {
  constructor(readonly value: unknown) {}
}

describe('it changes no delivery', () => {
  test('a failure that nobody hears still reaches the console, and no notice has a subscriber', async () => {
    const logged = silenceConsole();
    const bus = new EventAggregator();
    await served(bus);
    expect([bus.inspect().subscriptions, bus.hasSubscribers(Undelivered)]).toEqual([[], false]);
    bus.subscribe(Ping, fail(new Error('no')));
    bus.publish(new Ping());
    expect(logged).toHaveBeenCalledTimes(1);
  });

  test('a lazy thenable that a handler returns runs once', async () => {
    const { bus } = setUp();
    await served(bus);
    const then = jest.fn((resolve) => resolve(7));
    bus.handle(Ask, () => ({ then }) as any);
    expect(await bus.request(new Ask())).toBe(7);
    expect(then).toHaveBeenCalledTimes(1);
  });

  test('a handler sees no id and no metadata of its making', async () => {
    const { bus, log } = setUp();
    await served(bus, { payloads: true });
    bus.subscribe(Ping, (_, { id, metadata }) => log.push(id, { ...metadata }));
    bus.publish(new Ping());
    expect(log).toEqual([undefined, {}]);
  });
});

describe('memory', () => {
  test('it keeps no owner, message, reply or error alive', async () => {
    const bus = new EventAggregator();
    const { sends } = await served(bus, { payloads: true });
    const refs: WeakRef<object>[] = [];
    const weakly = <T extends object>(value: T) => (refs.push(new WeakRef(value)), value);
    const owner = dropped(() => {
      const view = {};
      bus.handle(Ask, ({ n }) => (n ? fail(weakly(new Error('no')))() : (weakly({}) as any)), { owner: view });
      bus.requestSync(weakly(new Ask(0)));
      void bus.request(weakly(new Ask(1))).catch(() => {});
      return view;
    });
    await expectCollected(owner, ...refs);
    expect(refs).toHaveLength(4);
    expect((await sends()).map(({ outcome }) => outcome)).toEqual(['ok', 'failed']);
  });

  test('it keeps the last `limit` sends, even of one flow', async () => {
    const { bus } = setUp();
    const { sends } = await served(bus, { limit: 3 });
    bus.subscribe(Ping, () => [1, 2, 3, 4].forEach((channel) => bus.publish(new Pong(), { channel })));
    bus.publish(new Ping());
    expect((await sends()).map(({ channel, flow }) => [channel, flow])).toEqual([
      ['2', 1],
      ['3', 1],
      ['4', 1],
    ]);
  });

  test('a forgotten send comes back when its handler starts or fails', async () => {
    const { bus } = setUp();
    const { sends } = await served(bus, { limit: 2 });
    const gate = deferred();
    const crowdOut = () => [1, 2].forEach(() => bus.publish(new Pong()));
    const last = async () => (await sends()).map(({ name, calls }) => [name, calls[0]?.outcome]).at(-1);
    bus.subscribe(Ping, () => gate.promise);
    bus.enqueue(new Ping());
    crowdOut();
    expect(await last()).toEqual(['Ping', 'running']);
    crowdOut();
    gate.reject(new Error('late'));
    expect(await last()).toEqual(['Ping', 'failed']);
  });

  test('a forgotten send comes back when its handler finishes late, and is still the cause of what it sent', async () => {
    const { bus } = setUp();
    const { sends } = await served(bus, { limit: 2 });
    const gate = deferred();
    bus.subscribe(Ping, async () => {
      for (let count = 0; count < 3; count++) bus.publish(new Pong());
      await gate.promise;
    });
    bus.publish(new Ping());
    expect((await sends()).map(({ name }) => name)).toEqual(['Pong', 'Pong']);
    const clock = jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 2000);
    gate.resolve();
    await bus.drain();
    clock.mockRestore();
    const [pong, ping] = await sends();
    expect(ping).toMatchObject({ name: 'Ping', id: pong.causeSend, calls: [{ id: pong.causeCall, outcome: 'ok' }] });
  });

  test('a forgotten send comes back when its handler is reported as slow', async () => {
    const { bus } = setUp({ slowMs: 1 });
    const { sends } = await served(bus, { limit: 1 });
    const notices = heard(bus, HandlerSlow);
    const gate = deferred();
    bus.subscribe(Ping, () => gate.promise);
    bus.publish(new Ping());
    bus.publish(new Pong());
    await until(() => notices.length > 0);
    expect(await sends()).toMatchObject([{ name: 'Ping', calls: [{ slow: true }] }]);
    gate.resolve();
  });

  // Until then, each adds to the cost of every promise in the process.
  test.each(['disposed', 'collected'])('a trace gives up its async hook when its bus is %s', async (how) => {
    const marks = () => Object.getOwnPropertySymbols(new AsyncResource('test'));
    const before = marks();
    let own: symbol[] = [];
    dropped(() => {
      const bus = new EventAggregator();
      traced(bus);
      own = marks().filter((mark) => !before.includes(mark));
      bus.publish(new Ping());
      if (how === 'disposed') void bus.dispose();
      return bus;
    });
    const isGone = () => !marks().includes(own[0]);
    if (how === 'collected') await collectUntil(isGone);
    expect([own.length, isGone()]).toEqual([1, true]);
  });

  test('of a send with very many handlers it keeps the first calls, and later ones that fail', async () => {
    const { bus } = setUp();
    const { sends } = await served(bus);
    // On a busy machine any call may be slow enough to be kept.
    jest.spyOn(performance, 'now').mockReturnValue(performance.now());
    for (let n = 0; n < 500; n++)
      bus.subscribe(Ping, n === 400 ? fail(new Error('no')) : () => {}, { name: `view ${n}` });
    bus.publish(new Ping());
    const [{ calls, omitted }] = await sends();
    expect([calls.length, omitted, calls[50].name, calls[50].outcome]).toEqual([51, 449, 'view 400', 'failed']);
  });
});

describe('payloads', () => {
  async function payloadOf(value: unknown) {
    const { bus, failures } = setUp();
    const { sends } = await served(bus, { payloads: true });
    const carriers = heard(bus, Carrier);
    bus.publish(new Carrier(value));
    expect([carriers.length, failures]).toEqual([1, []]);
    return (await sends())[0].payload!;
  }

  test.each([undefined, true])('fields, metadata and replies are there only when asked for (%s)', async (payloads) => {
    const { bus } = setUp();
    const { sends } = await served(bus, { payloads });
    bus.handle(Ask, () => 'secret reply' as any);
    await bus.request(new Ask('secret field' as any), { metadata: { key: 'secret metadata' } });
    expect(JSON.stringify(await sends()).match(/secret/g)?.length).toBe(payloads && 3);
  });

  const circle: any = { name: 'a' };
  circle.self = circle;
  const shared = { n: 1 };
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();

  test.each([
    ['primitives', [1n, null, undefined, Symbol('s'), 'a"b'], '[ 1n, null, undefined, Symbol(s), "a\\"b" ]'],
    ['a circle', circle, '{ name: "a", self: [circular] }'],
    ['one object twice', [shared, shared], '[ { n: 1 }, { n: 1 } ]'],
    ['collections', new Map([[1, new Set([2])]]), 'Map { 1 => Set { 2 } }'],
    ['dates', [new Date(0), new Date(NaN)], '[ 1970-01-01T00:00:00.000Z, Invalid Date ]'],
    ['bytes', new Uint8Array(1e7), 'Uint8Array(10000000 bytes)'],
    ['an error', new RangeError('far'), 'RangeError: far'],
    ['no prototype', Object.assign(Object.create(null), { a: 1 }), '{ a: 1 }'],
    ['a revoked proxy', [revoked.proxy], '[ [unreadable] ]'],
  ])('it shows %s', async (_, value, text) => {
    expect(await payloadOf(value)).toBe(`Carrier { value: ${text} }`);
  });

  test('no getter and no toJSON is called', async () => {
    const get = jest.fn(fail(new Error('no')));
    const value = Object.defineProperty({ toJSON: get }, 'lazy', { get, enumerable: true });
    expect(await payloadOf(value)).toBe('Carrier { value: { toJSON: [function], lazy: [getter] } }');
    expect(get).not.toHaveBeenCalled();
  });

  const nest = (depth: number, wrap: (inner: unknown) => unknown) => Array.from({ length: depth }).reduce(wrap, 1);

  test.each([
    ['long', () => 'x'.repeat(1e7)],
    ['sparse', () => new Array(2 ** 32 - 1)],
    ['deep', () => nest(100_000, (inner) => ({ inner }))],
    ['wide and deep', () => nest(50, (inner) => new Array(1000).fill(inner))],
  ])('a %s one is cut short', async (_, make) => {
    const payload = await payloadOf(make());
    expect(payload).toContain('…');
    expect(payload.length).toBeLessThanOrEqual(2001);
  });
});

describe('errors', () => {
  async function errorOf(thrown: unknown, payloads = false) {
    const { bus, failures } = setUp();
    const { sends } = await served(bus, { payloads });
    bus.subscribe(Ping, fail(thrown));
    bus.publish(new Ping());
    expect(failures.map(({ error }) => error === thrown)).toEqual([true]);
    const [{ calls }] = await sends();
    expect(calls).toHaveLength(1);
    return calls[0].error!;
  }

  const messages = ({ parts }: ErrorText) => parts.map(({ message }) => message);
  const chain = (length: number) =>
    Array.from({ length }).reduce((cause, _, at) => new Error(`step ${at}`, { cause }), undefined);

  test('an error has its stack, and those of its causes', async () => {
    class Declined extends Error {}
    const stack = expect.stringMatching(/^ +at .*recording\.test/);
    expect(await errorOf(new Declined('no funds', { cause: new TypeError('bad card') }))).toMatchObject({
      title: 'Declined: no funds',
      parts: [
        { message: 'Declined: no funds', stack },
        { message: 'TypeError: bad card', stack },
      ],
    });
  });

  test("a database's long message is whole, and its title ends with the reason", async () => {
    const text = `insert into "orders" (${'"column", '.repeat(60)}) - duplicate key value violates unique constraint`;
    const error = await errorOf(new Error(text));
    expect(messages(error)).toEqual([`Error: ${text}`]);
    expect(error.title).toMatch(/^Error: insert into .*characters cut.*violates unique constraint$/);
  });

  test('every cause is kept, and of very many both ends are', async () => {
    expect(messages(await errorOf(chain(8)))).toEqual([7, 6, 5, 4, 3, 2, 1, 0].map((at) => `Error: step ${at}`));
    const long = await errorOf(chain(50));
    expect([long.parts.length, long.omitted, messages(long).at(-1)]).toEqual([20, 30, 'Error: step 0']);
  });

  test("an error's fields are shown only with `payloads`, and are named without", async () => {
    const get = jest.fn();
    const error = Object.assign(new Error('no'), { code: '23505', detail: 'Key (mail)=(secret)', hint: undefined });
    Object.defineProperty(error, 'lazy', { get, enumerable: true });
    const [discreet, open] = [await errorOf(error), await errorOf(error, true)];
    expect([discreet.parts[0].hidden, JSON.stringify(discreet).includes('secret')]).toEqual([
      'code, detail, lazy',
      false,
    ]);
    expect(open.parts[0].fields).toBe('{ code: "23505", detail: "Key (mail)=(secret)", lazy: [getter] }');
    expect(get).not.toHaveBeenCalled();
  });

  test('an AggregateError, as from a refused connection, shows what it holds', async () => {
    const error = await errorOf(new AggregateError([new Error('refused on IPv6'), new Error('and IPv4')]));
    expect(error.title).toBe('AggregateError: Error: refused on IPv6');
    expect(messages(error)).toEqual(['AggregateError', 'Error: refused on IPv6', 'Error: and IPv4']);
  });

  test('an error that middleware wraps is one failed call', async () => {
    const { bus } = setUp();
    const { sends } = await served(bus);
    bus.use({
      deliver(_, next) {
        try {
          return next();
        } catch (cause) {
          throw new Error('rolled back', { cause });
        }
      },
    });
    bus.subscribe(Ping, fail(new Error('no')));
    bus.publish(new Ping());
    expect((await sends())[0].calls.map(({ error }) => messages(error!))).toEqual([
      ['Error: rolled back', 'Error: no'],
    ]);
  });

  test('one error that stops two handlers is shown for both', async () => {
    const { bus } = setUp();
    const { sends } = await served(bus);
    const filter = fail(new Error('no'));
    for (const name of ['first', 'second']) bus.subscribe(Ping, () => {}, { name, filter });
    bus.publish(new Ping());
    expect((await sends())[0].calls.map(({ name, outcome }) => [name, outcome])).toEqual([
      ['first', 'failed'],
      ['second', 'failed'],
    ]);
  });

  test('a huge message keeps both its ends, says what is cut, and leaves room for the stack', async () => {
    const [{ message, stack }] = (await errorOf(new Error(`${'x'.repeat(1e6)} at last`))).parts;
    expect(message.replace(/x+/g, 'x')).toBe('Error: x …[960,015 characters cut]… x at last');
    expect(stack).toMatch(/^ +at .*recording\.test/);
  });

  test.each([
    [undefined, 'undefined'],
    [{ code: 5 }, '{ code: 5 }'],
    [Object.defineProperty({}, 'message', { get: fail('no'), enumerable: true }), '{ message: [getter] }'],
  ])('anything may be thrown (%#)', async (thrown, title) => {
    expect((await errorOf(thrown)).title).toBe(title);
  });
});

test("a call that passes the bus's slowMs is marked while it runs", async () => {
  const { bus } = setUp({ slowMs: 1 });
  const { sends } = await served(bus);
  const notices = heard(bus, HandlerSlow);
  const gate = deferred();
  bus.subscribe(Ping, () => gate.promise);
  bus.publish(new Ping());
  await until(() => notices.length > 0);
  expect((await sends())[0].calls).toMatchObject([{ slow: true, outcome: 'running' }]);
  gate.resolve();
});

test('a send that names a kept one as its cause joins that flow', async () => {
  const { bus } = setUp();
  const { sends } = await served(bus);
  bus.publish(new Ping(), { id: 'first' });
  bus.publish(new Pong(), { metadata: { causationId: 'first' } });
  const [ping, pong] = await sends();
  expect([pong.flow, pong.causeSend]).toEqual([ping.flow, ping.id]);
});

test('a `causationId` that several kept sends have joins none of their flows', async () => {
  const { bus } = setUp();
  const { sends } = await served(bus);
  for (const event of [new Ping(), new Pong()]) bus.publish(event, { id: 'order-7' });
  bus.publish(new Pong(), { metadata: { causationId: 'order-7' } });
  expect((await sends()).map(({ flow }) => flow)).toEqual([1, 2, 3]);
});
