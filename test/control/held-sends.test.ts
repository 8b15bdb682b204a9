import { AsyncLocalStorage } from 'node:async_hooks';
import { BusDisposedError, type EventAggregator, NoHandlerError, Undelivered } from 'tsyringe-event-aggregator';
import { deferred, turn } from '../support/async.js';
import { heard, later, Ping, rootOf, scopeOf, setUp } from '../support/bus.js';

describe.each(['publish', 'enqueue'] as const)('%s', (verb) => {
  describe('behind a send middleware that waits', () => {
    function gated() {
      const { bus, failures } = setUp();
      const gate = deferred();
      bus.use({ send: async (_, next) => (await gate.promise, next()) });
      const pings = heard(bus, Ping);
      const delivered = async () => (gate.resolve(), await bus.drain(), pings.map(({ n }) => n));
      return { bus, failures, delivered, send: (n: number) => bus[verb](new Ping(n)) };
    }

    test.each([
      ['discard', {}, []],
      ['resume', {}, [1]],
      ['resume', { drop: true }, []],
    ] as const)('follows a suspension that %s ended meanwhile (%p)', async (end, options, left) => {
      const { bus, send, delivered, failures } = gated();
      const suspension = bus.suspend(options);
      send(1);
      suspension[end]();
      send(2);
      expect([await delivered(), failures]).toEqual([[...left, 2], []]);
    });

    test.each([{}, { drop: true }])('is left alone by a suspension that began after the call (%p)', async (options) => {
      const { bus, send, delivered } = gated();
      send(1);
      const suspension = bus.suspend(options);
      send(2);
      expect(await delivered()).toEqual([1]);
      suspension.discard();
      expect(await delivered()).toEqual([1]);
    });

    test('is held by the suspension of its call, and not discarded by a later one', async () => {
      const { bus, send, delivered } = gated();
      const first = bus.suspend();
      send(1);
      const second = bus.suspend();
      expect(await delivered()).toEqual([]);
      second.discard();
      expect(bus.inspect().held).toBe(1);
      first.resume();
      expect(await delivered()).toEqual([1]);
    });
  });

  test('is not held by a suspension that its own middleware begins', async () => {
    const { bus } = setUp();
    const pings = heard(bus, Ping);
    bus.use({ send: (_, next) => (bus.suspend(), next()) });
    bus[verb](new Ping());
    await bus.drain();
    expect(pings).toHaveLength(1);
  });

  test.each([
    ['', undefined],
    [', behind async middleware', { send: later }],
  ])("that is held is delivered in its own sender's async context%s", async (_, middleware) => {
    const tenant = new AsyncLocalStorage<string>();
    const { bus, log } = setUp();
    if (middleware) bus.use(middleware);
    bus.subscribe(Ping, async () => {
      const before = tenant.getStore();
      await turn();
      log.push([before, tenant.getStore()]);
    });
    const { resume } = tenant.run('owner', () => bus.suspend());
    for (const name of ['a', 'b']) tenant.run(name, () => bus[verb](new Ping()));
    bus[verb](new Ping());
    await turn();
    expect(tenant.run('other', () => (resume(), tenant.getStore()))).toBe('other');
    await bus.drain();
    tenant.disable();
    expect(log).toEqual(['a', 'b', undefined].map((name) => [name, name]));
  });

  describe.each<[string, (root: ReturnType<typeof rootOf>) => { bus: EventAggregator; close(): unknown }]>([
    ['a created scope', ({ bus: root }) => closing(root.createScope())],
    ["a container's scope", ({ container }) => closing(scopeOf(container).bus)],
    [
      "a scope's container",
      (root) => {
        const { bus, container } = scopeOf(root.container);
        return { bus, close: () => container.dispose() };
      },
    ],
  ])('when %s is disposed', (_, open) => {
    function held(by: 'root' | 'scope' | 'both') {
      const root = rootOf();
      const scope = open(root);
      const [pings, own, lost] = [heard(root.bus, Ping), heard(scope.bus, Ping), heard(root.bus, Undelivered)];
      const suspension = root.bus.suspend(by === 'scope' ? { only: [class Other {}] } : undefined);
      if (by !== 'root') scope.bus.suspend();
      scope.bus[verb](new Ping(1));
      return { root: root.bus, scope, pings, own, lost, suspension };
    }

    test("outlives it if an ancestor's suspension holds it", async () => {
      const { root, scope, pings, own, lost, suspension } = held('root');
      root[verb](new Ping(2));
      await scope.close();
      expect([pings, root.inspect().held]).toEqual([[], 2]);
      suspension.resume();
      await root.drain();
      expect([pings.map(({ n }) => n).sort(), own, lost]).toEqual([[1, 2], [], []]);
    });

    test('can still be discarded by that ancestor', async () => {
      const { root, scope, pings, lost, suspension } = held('root');
      await scope.close();
      suspension.discard();
      await root.drain();
      expect([pings, lost, root.inspect().held]).toEqual([[], [], 0]);
    });

    test('is Undelivered once that ancestor goes too', async () => {
      const { root, scope, lost } = held('root');
      await scope.close();
      root.dispose();
      expect(lost).toEqual([new Undelivered(new Ping(1), undefined, 'disposed')]);
    });

    test("is Undelivered if the scope's own suspension holds it alone", async () => {
      const { root, scope, pings, lost, suspension } = held('scope');
      await scope.close();
      suspension.resume();
      await root.drain();
      expect([pings, lost]).toEqual([[], [new Undelivered(new Ping(1), undefined, 'disposed')]]);
    });

    test('is delivered or reported, and not both, if both hold it', async () => {
      const { root, scope, pings, lost, suspension } = held('both');
      await scope.close();
      suspension.resume();
      await root.drain();
      expect([pings.length + lost.length, root.inspect().held]).toEqual([1, 0]);
    });
  });
});

function closing(bus: EventAggregator) {
  return { bus, close: () => bus.dispose() };
}

test("resume delivers at once, though it restores the sender's context", () => {
  const tenant = new AsyncLocalStorage<string>();
  const { bus, log } = setUp();
  bus.subscribe(Ping, () => log.push(tenant.getStore()));
  const { resume } = bus.suspend();
  tenant.run('a', () => bus.publish(new Ping()));
  tenant.run('b', resume);
  tenant.disable();
  expect(log).toEqual(['a']);
});

test('a suspended bus still refuses a required event at the call, and a disposed scope any', () => {
  const { bus } = setUp();
  const scope = bus.createScope();
  bus.suspend();
  expect(() => scope.publish(new Ping(), { required: true })).toThrow(NoHandlerError);
  scope.dispose();
  expect(() => scope.publish(new Ping())).toThrow(BusDisposedError);
});

test('the queue of a disposed scope delivers each event that an ancestor held, one at a time', async () => {
  const { bus, log } = setUp();
  bus.subscribe(Ping, async ({ n }) => (log.push(n), await turn(), log.push(-n)));
  heard(bus, Undelivered);
  const scope = bus.createScope();
  scope.enqueue(new Ping(1));
  const { resume } = bus.suspend();
  for (const n of [2, 3]) scope.enqueue(new Ping(n));
  scope.dispose();
  resume();
  await bus.drain();
  expect(log).toEqual([2, -2, 3, -3]);
});
