import { getEventListeners } from 'node:events';
import { Handle, type Middleware, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { rejection, thrown } from '../support/async.js';
import { allVerbs, Ask, fail, heard, listen, never, Ping, Poll, Pong, rootOf, sendBy, setUp } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';

const logging = (log: unknown[], name: string): Middleware => ({ deliver: (_, next) => (log.push(name), next()) });

describe.each(allVerbs)('%s', (verb, Type, reply) => {
  test.each([undefined, 'own'])('shows send middleware its id (%p), which that may replace', async (id) => {
    const { bus, log } = setUp();
    bus.use({ send: (send, next) => (log.push(send.id), (send.id = 'given'), next()) });
    bus.use({ send: (send, next) => (log.push(send.id), next()) });
    listen(bus, Type, (_, context) => void log.push(context.id));
    const options = { id };
    await sendBy(bus, verb, new Type(), options);
    expect([log, options]).toEqual([[id, 'given', 'given'], { id }]);
  });

  test('shows send middleware the scope that was called, and no source', async () => {
    const { bus, log } = setUp();
    const scope = bus.createScope();
    bus.use({ send: (send, next) => (log.push([[bus, scope].indexOf(send.bus!), send.source]), next()) });
    listen(bus, Type, () => 7);
    for (const each of [bus, scope]) await sendBy(each, verb, new Type());
    expect(log).toEqual([
      [0, undefined],
      [1, undefined],
    ]);
  });

  test("passes a handler's own middleware inside the bus's, the first outermost, and no other handler's", async () => {
    const { bus, log } = setUp();
    listen(bus, Type, () => (log.push('handler'), 7), { use: [logging(log, 'first'), logging(log, 'second')] });
    listen(bus, Type, never, { channel: 'other', use: [logging(log, 'other')] });
    expect(await sendBy(bus, verb, new Type())).toEqual(reply);
    bus.use(logging(log, 'bus'));
    expect(await sendBy(bus, verb, new Type())).toEqual(reply);
    expect(log.join()).toBe('first,second,handler,bus,first,second,handler');
  });
});

describe.each(['send', 'deliver', 'use'])('an async hook (%s) that awaits next() and forgets return', (where) => {
  function forgetful(handler: () => unknown, hook = async (_: unknown, next: () => unknown) => void (await next())) {
    const { bus } = setUp();
    if (where !== 'use') bus.use({ [where]: hook });
    for (const Type of [Ask, Poll]) listen(bus, Type, handler, where === 'use' ? { use: [{ deliver: hook }] } : {});
    return bus;
  }

  test.each([() => 7, async () => 7])('gives the reply of %p', async (handler) => {
    const bus = forgetful(handler);
    expect([await bus.request(new Ask()), await bus.collect(new Poll())]).toEqual([7, [7]]);
  });

  test('gives the failure, unless it has caught that', async () => {
    const rejecting = () => Promise.reject('x');
    expect(await rejection(forgetful(rejecting).request(new Ask()))).toBe('x');
    const catching = async (_: unknown, next: () => any) => void (await next().catch(() => {}));
    expect(await forgetful(rejecting, catching).request(new Ask())).toBeUndefined();
  });

  test('gives the reply of its last attempt', async () => {
    let attempts = 0;
    const twice = async (_: unknown, next: () => unknown) => void (await next(), await next());
    expect(await forgetful(async () => ++attempts, twice).request(new Ask())).toBe(2);
  });
});

test('an id that is no text is the failure of the middleware that wrote it', () => {
  const { bus, failures } = setUp();
  const pings = heard(bus, Ping);
  bus.use({ send: (send, next) => ((send.id = 1 as any), next()) });
  bus.publish(new Ping());
  expect([pings, String(failures[0].error)]).toEqual([[], expect.stringContaining('"id"')]);
});

test("deliver middleware sees each handler's owner, a listed class's instance too", () => {
  class Listed {
    @Subscribe(Ping) hear() {}
  }
  const { bus, container } = rootOf();
  registerEventAggregator(container.registerSingleton(Listed), { subscribers: [Listed] });
  const [weak, strong, owners] = [{}, {}, [] as unknown[]];
  for (const options of [{}, { owner: weak }, { owner: strong, keepAlive: true }])
    bus.subscribe(Ping, () => {}, options);
  bus.use({ deliver: ({ owner }, next) => (owners.push(owner), next()) });
  bus.publish(new Ping());
  const expected = [container.resolve(Listed), undefined, weak, strong];
  expect(owners.map((owner) => expected.indexOf(owner as any))).toEqual([0, 1, 2, 3]);
});

test('what middleware keeps of a send and a delivery is not changed by later ones', () => {
  const { bus } = setUp();
  const kept: any[] = [];
  const keep = (subject: object, next: () => unknown) => (kept.push(subject), next());
  bus.use({ send: keep, deliver: keep });
  for (const name of ['a', 'b']) bus.subscribe(Ping, () => {}, { name });
  for (const n of [1, 2]) bus.publish(new Ping(n), { id: `id${n}` });
  expect(kept.map(({ message, id, handler, context }) => `${message.n} ${id ?? `${context.id} ${handler}`}`)).toEqual(
    [1, 2].flatMap((n) => [`${n} id${n}`, `${n} id${n} a`, `${n} id${n} b`]),
  );
});

test('a scope follows each change of the middleware above it', () => {
  const { bus, log } = setUp();
  const leaf = bus.createScope().createScope();
  heard(bus, Ping);
  leaf.use(logging(log, 'leaf'));
  leaf.publish(new Ping());
  const subscription = bus.use(logging(log, 'root'));
  leaf.publish(new Ping());
  subscription.unsubscribe();
  leaf.publish(new Ping());
  expect(log).toEqual(['leaf', 'root', 'leaf', 'leaf']);
});

describe('the use option', () => {
  test('works on decorators, with the middleware as this', async () => {
    const doubling = {
      factor: 2,
      deliver(_: unknown, next: () => any) {
        return next() * this.factor;
      },
    };
    class Pricing {
      @Handle(Ask, { use: [doubling, doubling] }) quote() {
        return 7;
      }
    }
    expect(await rootOf({ subscribers: [Pricing] }).bus.request(new Ask())).toBe(28);
  });

  test("stops a call by not calling next, and its throw is the handler's failure", () => {
    const { bus, log, logs, failures } = setUp();
    bus.subscribe(Ping, logs('stopped'), { use: [{ deliver() {} }] });
    bus.subscribe(Ping, logs('failed'), { use: [{ deliver: fail('x') }], name: 'guarded' });
    bus.subscribe(Ping, logs('plain'), { use: [] });
    bus.publish(new Ping());
    expect([log, failures]).toMatchObject([['plain'], [{ handler: 'guarded', error: 'x' }]]);
  });

  test('runs the deliver hook of a middleware that has both, and not for a declined message', () => {
    const { bus, log } = setUp();
    const both = { ...logging(log, 'deliver'), send: fail('x') };
    bus.subscribe(Ping, () => {}, { use: [both], filter: ({ n }) => n > 0 });
    for (const n of [0, 1]) bus.publish(new Ping(n));
    expect(log).toEqual(['deliver']);
  });

  test('keeps no owner alive that it closes over', async () => {
    const { bus } = setUp();
    const ref = dropped(() => {
      const owner = {};
      bus.subscribe(Ping, () => {}, { owner, use: [{ deliver: (_, next) => owner && next() }] });
      bus.publish(new Ping());
      return owner;
    });
    await expectCollected(ref);
    expect(bus.hasSubscribers(Ping)).toBe(false);
  });

  test.each([[{ deliver: never }], [[never]], [[{}]], [[{ send: never }]], [[undefined]]])('refuses %p', (use) => {
    const { bus } = setUp();
    const error = thrown(() => bus.subscribe(Ping, never, { use: use as any }));
    expect(error).toMatchObject({ name: 'TypeError', message: expect.stringContaining('"use"') });
  });
});

describe.each<[string, (bus: any, log: unknown[], options: unknown) => { active: boolean; unsubscribe(): void }]>([
  ['use', (bus, log, options) => bus.use(logging(log, 'on'), options)],
  ['whileSubscribed', (bus, log, options) => bus.whileSubscribed(Pong, () => (log.push('on'), () => {}), options)],
])('the signal of %s', (name, add) => {
  function added(signal: AbortSignal) {
    const { bus, log } = setUp();
    const subscription = add(bus, log, { signal });
    const exercise = () => {
      const listener = bus.subscribe(Pong, () => {});
      bus.publish(new Pong());
      listener.unsubscribe();
    };
    return { bus, log, subscription, exercise };
  }

  test('ends it', () => {
    const controller = new AbortController();
    const { log, subscription, exercise } = added(controller.signal);
    exercise();
    controller.abort();
    exercise();
    expect([log, subscription.active]).toEqual([['on'], false]);
  });

  test('that has aborted adds nothing', () => {
    const { log, subscription, exercise } = added(AbortSignal.abort());
    exercise();
    expect([log, subscription.active]).toEqual([[], false]);
  });

  test.each(['unsubscribe', 'dispose'])('keeps no listener after %s', (how) => {
    const { signal } = new AbortController();
    const { bus, subscription } = added(signal);
    if (how === 'dispose') bus.dispose();
    else subscription.unsubscribe();
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test.each([[{ signal: new AbortController() }], [{ once: true }], [true]])('is not %p', (options) => {
    const { bus, log } = setUp();
    expect(thrown(() => add(bus, log, options))).toMatchObject({
      name: 'TypeError',
      message: expect.stringContaining(`${name}()`),
    });
  });
});
