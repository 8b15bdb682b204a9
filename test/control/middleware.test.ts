import { BusDisposedError, NoHandlerError, TimeoutError } from 'tsyringe-event-aggregator';
import { deferred, isPending, rejection, thrown, turn } from '../support/async.js';
import { allVerbs, Ask, fail, heard, listen, never, Ping, sendBy, setUp } from '../support/bus.js';

describe.each(allVerbs)('%s', (verb, Type, reply) => {
  function prepared() {
    const setup = setUp();
    const { bus, log } = setup;
    const handler = (_: unknown, { metadata }: any) => (log.push({ ...metadata }), 7);
    listen(bus, Type, handler, { channel: 'a' });
    const send = (options?: object) => sendBy(bus, verb, new Type(), { channel: 'a', ...options });
    return { ...setup, send };
  }

  test('passes through each middleware, the first outermost, which may write metadata', async () => {
    const { bus, log, send } = prepared();
    for (const name of ['outer', 'inner']) {
      bus.use({ send: (subject, next) => (log.push(`${name} send`), (subject.metadata[name] = 'x'), next()) });
      bus.use({ deliver: (_, next) => (log.push(`${name} deliver`), next()) });
    }
    const metadata = { own: 'x' };
    expect(await send({ metadata })).toEqual(reply);
    expect(log).toEqual([
      'outer send',
      'inner send',
      'outer deliver',
      'inner deliver',
      { own: 'x', outer: 'x', inner: 'x' },
    ]);
    expect(metadata).toEqual({ own: 'x' });
  });

  test('is described to middleware, whose forgotten return loses nothing', async () => {
    const { bus, send } = prepared();
    const middleware = {
      seen: [] as unknown[],
      send(subject: object, next: () => unknown) {
        this.seen.push(subject);
        next();
      },
      deliver(subject: object, next: () => unknown) {
        this.seen.push(subject);
        next();
      },
    };
    bus.use(middleware);
    expect(await send()).toEqual(reply);
    expect(middleware.seen).toMatchObject([
      { verb, message: new Type(), channel: 'a', metadata: {} },
      { verb, message: new Type(), handler: 'handler', context: expect.objectContaining({ channel: 'a' }) },
    ]);
  });

  test.each(['send', 'deliver'])('is stopped by a %s that does not call next, until that is removed', async (hook) => {
    const { bus, log, send } = prepared();
    const subscription = bus.use({ [hook]: () => {} });
    expect([await send(), log, subscription.active]).toEqual([verb === 'collect' ? [] : undefined, [], true]);
    subscription.unsubscribe();
    expect([await send(), subscription.active]).toEqual([reply, false]);
  });

  test.each([
    ['send', fail('x')],
    ['deliver', fail('x')],
    ['send', () => Promise.reject('x')],
    ['deliver', () => Promise.reject('x')],
  ])('has the failure of a %s reported exactly once (%p)', async (hook, middleware) => {
    const { bus, send, failures } = prepared();
    bus.use({ [hook]: middleware });
    const caught = await send().then(
      () => [],
      (error) => (error.name === 'TypeError' ? [] : (error.errors ?? [error])),
    );
    await bus.drain();
    expect([...caught, ...failures.map(({ error }) => error)]).toEqual(['x']);
    if (/^(publish|enqueue)$/.test(verb))
      expect(failures[0].handler).toBe(hook === 'send' ? 'send middleware' : 'handler');
  });
});

test('one middleware that is used twice is ended once', () => {
  const { bus, log } = setUp();
  const middleware = { send: (_: unknown, next: () => unknown) => (log.push(1), next()) };
  const [first, second] = [bus.use(middleware), bus.use(middleware)];
  first.unsubscribe();
  bus.publish(new Ping());
  bus.dispose();
  expect([log, second.active]).toEqual([[1], false]);
});

test('middleware that is added during a publish wraps the handlers after it', () => {
  const { bus, log } = setUp();
  bus.subscribe(Ping, ({ n }) => n && bus.use({ deliver: ({ handler }) => log.push(handler) }));
  bus.subscribe(Ping, () => {}, { name: 'second' });
  for (const n of [0, 1]) bus.publish(new Ping(n));
  expect(log).toEqual(['second']);
});

test('a synchronous verb stays synchronous', async () => {
  const { bus, log, logs } = setUp();
  const gate = deferred();
  bus.subscribe(Ping, logs('heard'));
  bus.handle(Ask, () => 1);
  bus.use({ send: async (_, next) => (await gate.promise, next()) });
  expect(bus.publish(new Ping())).toBeUndefined();
  expect(thrown(() => bus.requestSync(new Ask())).message).toContain('since middleware returned a promise');
  const drained = bus.drain();
  expect([await isPending(drained), log]).toEqual([true, []]);
  gate.resolve();
  await drained;
  expect(log).toEqual(['heard']);
});

test("the bus's refusals reach the sender through middleware", async () => {
  const { bus, failures } = setUp();
  bus.use({ send: (_, next) => next() });
  expect(() => bus.publish(new Ping(), { required: true })).toThrow(NoHandlerError);
  await expect(bus.request(new Ask())).rejects.toThrow(NoHandlerError);
  expect(failures).toEqual([]);
});

test('metadata that is no text is the failure of the middleware', () => {
  const { bus, failures } = setUp();
  bus.use({ send: (subject, next) => ((subject.metadata = { n: 1 } as any), next()) });
  bus.publish(new Ping());
  expect(String(failures[0].error)).toContain('"metadata" of send middleware');
});

test('deliver may retry, each attempt with its own time and signal', async () => {
  const { bus, log } = setUp();
  const signals: AbortSignal[] = [];
  bus.handle(Ask, (_, { signal }) => (signals.push(signal) < 3 ? never() : 7), { timeoutMs: 1 });
  bus.use({
    async deliver(_, next) {
      for (;;) {
        try {
          return await next();
        } catch (error) {
          log.push(error);
        }
      }
    },
  });
  expect(await bus.request(new Ask())).toBe(7);
  expect([log, signals.map(({ aborted }) => aborted)]).toEqual([
    [expect.any(TimeoutError), expect.any(TimeoutError)],
    [true, true, false],
  ]);
});

test.each(['send', 'deliver'])("the sender's signal covers a slow %s, whose next then starts nothing", async (hook) => {
  const { bus, log, failures } = setUp();
  const [gate, controller] = [deferred(), new AbortController()];
  bus.handle(Ask, () => log.push('ran'));
  bus.use({ [hook]: async (_: unknown, next: () => unknown) => (await gate.promise, next()) });
  const asked = rejection(bus.request(new Ask(), { signal: controller.signal }));
  controller.abort('stop');
  expect(await asked).toBe('stop');
  gate.resolve();
  await turn();
  expect([log, failures]).toEqual([[], []]);
});

test('a send middleware that fails after its sender has left is reported', async () => {
  const { bus, failures } = setUp();
  const gate = deferred();
  bus.use({ send: () => gate.promise });
  await rejection(bus.request(new Ask(), { timeoutMs: 0 }));
  gate.reject('late');
  await turn();
  expect(failures).toMatchObject([{ handler: 'send middleware', error: 'late' }]);
});

test('dispose rejects a send that is still in middleware', async () => {
  const { bus } = setUp();
  bus.use({ send: never });
  const asked = rejection(bus.request(new Ask()));
  bus.dispose();
  expect(await asked).toBeInstanceOf(BusDisposedError);
  await bus.drain();
});

test('notices pass no middleware', () => {
  const { bus, failures } = setUp();
  const pings = heard(bus, Ping);
  bus.use({ deliver: fail('x') });
  bus.publish(new Ping());
  expect([pings, failures.length]).toEqual([[], 1]);
});
