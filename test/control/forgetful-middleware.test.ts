import { PublishError } from 'tsyringe-event-aggregator';
import { deferred, isPending, rejection, turn } from '../support/async.js';
import { Ask, listen, never, Ping, Poll, sendBy, setUp } from '../support/bus.js';

type Hook = (next: () => any) => unknown;

const causeOf = (error: unknown) => (error instanceof PublishError ? error.rootCause : error);

describe.each(['send', 'deliver', 'use'])('a hook (%s)', (where) => {
  function wrapped(Type: object, hook: Hook, handler: () => unknown) {
    const setup = setUp();
    const wrap = (_: unknown, next: () => unknown) => hook(next);
    if (where !== 'use') setup.bus.use({ [where]: wrap });
    listen(setup.bus, Type, handler, where === 'use' ? { use: [{ deliver: wrap }] } : {});
    return setup;
  }

  describe.each<[string, new () => object]>([
    ['publish', Ping],
    ['enqueue', Ping],
    ['publishAsync', Ping],
    ['request', Ask],
    ['collect', Poll],
  ])('around %s', (verb, Type) => {
    /** Every error that the sender or a subscriber of `HandlerFailed` gets. */
    async function errorsOf(hook: Hook, handler: () => unknown) {
      const { bus, failures } = wrapped(Type, hook, handler);
      const caught = await sendBy(bus, verb, new Type()).then(
        () => [],
        (error) => [error],
      );
      for (let turns = 0; turns < 3; turns++) await turn();
      return [...caught, ...failures.map(({ error }) => error)].map(causeOf).sort();
    }

    describe.each([
      ['at once', () => Promise.reject('x')],
      ['later', () => turn().then(() => Promise.reject('x'))],
    ])('whose handler rejects %s', (_, handler) => {
      test.each<[string, Hook, string[]]>([
        ['drops what next gave', async (next) => void next(), ['x']],
        ['drops it after a wait', async (next) => void (await turn(), next()), ['x']],
        ['drops it, and then waits', async (next) => void (next(), await turn(), await turn()), ['x']],
        ['drops it, and gives a reply of its own', async (next) => (next(), []), ['x']],
        ['does that at once', (next) => (next(), []), ['x']],
        ['drops it, and fails', async (next) => (next(), Promise.reject('own')), ['own', 'x']],
        ['drops the first of two', (next) => (next(), next()), ['x', 'x']],
        ['calls next after it has returned', (next) => void setImmediate(next), ['x']],
        ['awaits it late', async (next, given = next()) => void (await turn(), await turn(), await given), ['x']],
        ['adds a finally', (next) => Promise.resolve().then(() => next()?.finally(() => {})), ['x']],
      ])('has each failure reported once if it %s', async (_, hook, expected) => {
        expect(await errorsOf(hook, handler)).toEqual(expected);
      });

      test('has none reported that it catches', async () => {
        const catching: Hook = async (next) => {
          try {
            await next();
          } catch {
            // As middleware that logs does.
          }
        };
        const isDetached = where === 'send' && /^(publish|enqueue)$/.test(verb);
        expect(await errorsOf(catching, handler)).toEqual(isDetached ? ['x'] : []);
      });
    });
  });

  test('that drops what next gave still has the sender wait for the handler', async () => {
    const gate = deferred();
    const { bus } = wrapped(
      Ping,
      async (next) => void next(),
      () => gate.promise,
    );
    const sent = bus.publishAsync(new Ping());
    expect(await isPending(sent)).toBe(true);
    gate.resolve();
    await sent;
  });

  test('that drops what next gave has nothing reported when the sender gives up', async () => {
    const { bus, failures } = wrapped(Ask, (next) => (next(), turn().then(() => 1)), never);
    const controller = new AbortController();
    const asked = rejection(bus.request(new Ask(), { signal: controller.signal }));
    controller.abort('stop');
    await turn();
    await turn();
    expect([await asked, failures]).toEqual(['stop', []]);
  });

  test("gets a promise from next, and runs a handler's lazy query once", async () => {
    let runs = 0;
    const query = { then: (resolve: (rows: number) => void) => resolve(++runs) };
    const { bus, log } = wrapped(
      Ask,
      (next, given = next()) => (log.push(given instanceof Promise), given),
      () => query,
    );
    expect([await bus.request(new Ask()), runs, log]).toEqual([1, 1, [true]]);
  });
});
