import 'reflect-metadata';
import { inject, injectable, Lifecycle } from 'tsyringe';
import { BusDisposedError, EventAggregator, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { runInScope } from 'tsyringe-event-aggregator/node';
import { deferred, thrown, turn } from '../support/async.js';
import { Ask, fail, heard, Ping, Pong, rootOf, scopeOf } from '../support/bus.js';
import { dropped, expectCollected } from '../support/gc.js';
import { byVerb, VERBS } from './verbs.js';

describe.each(VERBS)('by %s', (verb) => {
  test("a send on an ancestor reaches the scope's handlers through its middleware, after an await too", async () => {
    const { bus, listen, send, log, settled } = byVerb(verb);
    const parent = bus.createScope();
    const scope = parent.createScope();
    scope.use({ send: (send, next) => ((send.metadata.user = 'ada'), next()) });
    listen(({ n }, { metadata }) => void log.push(`${n} ${metadata.user}`), {}, scope);
    await runInScope(scope, async () => {
      send(1);
      await turn();
      send(2, 0, {}, parent);
    });
    send(3);
    await settled();
    expect(log).toEqual(['1 ada', '2 ada']);
  });

  test('concurrent scopes never mix', async () => {
    const { bus, listen, send, log, settled } = byVerb(verb);
    const numbers = Array.from({ length: 50 }, (_, n) => n);
    await Promise.all(
      numbers.map((own) => {
        const scope = bus.createScope();
        listen(({ n }) => void log.push([own, n]), {}, scope);
        return runInScope(scope, async () => (await turn(), send(own), settled()));
      }),
    );
    expect(log).toEqual(numbers.map((n) => [n, n]));
  });

  test("once the scope is disposed, a send is the ancestor's own again", async () => {
    const { bus, listen, send, log, errors, settled } = byVerb(verb);
    const scope = bus.createScope();
    scope.use({ send: (_, next) => (log.push('scope'), next()) });
    listen(() => void log.push('root'));
    runInScope(scope, () => (scope.dispose(), send()));
    await settled();
    expect([log, errors()]).toEqual([['root'], []]);
  });

  test('a send on a sibling, or on a scope below, stays its own', async () => {
    const { bus, listen, send, log, settled } = byVerb(verb);
    const [scope, sibling] = [bus.createScope(), bus.createScope()];
    const below = scope.createScope();
    listen(() => void log.push('sibling'), {}, sibling);
    listen(() => void log.push('below'), {}, below);
    runInScope(scope, () => [sibling, below].forEach((on) => send(0, 0, {}, on)));
    await settled();
    expect(log).toEqual(['sibling', 'below']);
  });
});

test('gives what the work returns or throws', () => {
  const scope = rootOf().bus.createScope();
  expect([runInScope(scope, () => 7), thrown(() => runInScope(scope, fail('boom')))]).toEqual([7, 'boom']);
});

test("a singleton reaches the request's own instance of a scoped class", async () => {
  const log: string[] = [];
  @injectable()
  class Orders {
    constructor(@inject(EventAggregator) readonly bus: EventAggregator) {}
    async place(n: number) {
      await turn();
      this.bus.publish(new Ping(n));
    }
  }
  @injectable()
  class Audit {
    constructor(@inject('user') readonly user: string) {}
    @Subscribe(Ping)
    note({ n }: Ping) {
      log.push(`${this.user} ${n}`);
    }
  }
  const { container } = rootOf();
  container.registerSingleton(Orders).register(Audit, Audit, { lifecycle: Lifecycle.ContainerScoped });
  registerEventAggregator(container, { subscribers: [Audit] });
  await Promise.all(
    ['ada', 'bo'].map((user, n) => {
      const request = scopeOf(container);
      request.container.register('user', { useValue: user });
      return runInScope(request.bus, () => request.container.resolve(Orders).place(n));
    }),
  );
  expect(log).toEqual(['ada 0', 'bo 1']);
});

test.each(['publish', 'enqueue'] as const)("the scope's suspension holds a %s on the root", async (verb) => {
  const { bus } = rootOf();
  const [scope, pings] = [bus.createScope(), heard(bus, Ping)];
  const { resume } = scope.suspend();
  runInScope(scope, () => bus[verb](new Ping(1)));
  bus[verb](new Ping(2));
  await bus.drain();
  resume();
  await bus.drain();
  expect(pings).toEqual([new Ping(2), new Ping(1)]);
});

describe('enqueue on the root', () => {
  function blocked() {
    const { bus } = rootOf();
    const gate = deferred();
    bus.subscribe(Pong, () => gate.promise);
    bus.enqueue(new Pong());
    return { bus, scope: bus.createScope(), pings: heard(bus, Ping), open: () => (gate.resolve(), bus.drain()) };
  }

  test("waits its turn in the root's queue", async () => {
    const { bus, scope, pings, open } = blocked();
    const own = heard(scope, Ping);
    runInScope(scope, () => bus.enqueue(new Ping()));
    await turn();
    expect(pings).toEqual([]);
    await open();
    expect([pings.length, own.length]).toEqual([1, 1]);
  });

  test('outlives the scope', async () => {
    const { bus, scope, pings, open } = blocked();
    runInScope(scope, () => bus.enqueue(new Ping()));
    scope.dispose();
    await open();
    expect(pings).toHaveLength(1);
  });

  test('from outside is not drawn into the scope of the event before it', async () => {
    const { bus } = rootOf();
    const scope = bus.createScope();
    const own = heard(scope, Pong);
    bus.subscribe(Ping, ({ n }) => bus.publish(new Pong(n)));
    runInScope(scope, () => bus.enqueue(new Ping(1)));
    bus.enqueue(new Ping(2));
    await bus.drain();
    expect(own).toEqual([new Pong(1)]);
  });
});

describe('nested calls', () => {
  const answering = (parent: EventAggregator, reply: number) => {
    const scope = parent.createScope();
    scope.handle(Ask, () => reply);
    return scope;
  };

  test('the innermost open scope counts', () => {
    const { bus } = rootOf();
    const [outer, inner] = [answering(bus, 1), answering(bus, 2)];
    const ask = () => bus.requestSync(new Ask());
    const replies = runInScope(outer, () => [...runInScope(inner, () => [ask(), (inner.dispose(), ask())]), ask()]);
    expect(replies).toEqual([2, 1, 1]);
  });

  test('scopes of unrelated buses hold at the same time', () => {
    const buses = [rootOf().bus, rootOf().bus];
    const ask = () => buses.map((bus) => bus.requestSync(new Ask()));
    expect(runInScope(answering(buses[0], 1), () => runInScope(answering(buses[1], 2), ask))).toEqual([1, 2]);
  });

  test('a round that is started from the last one does not keep its scope', async () => {
    const { bus } = rootOf();
    const first = dropped(() => bus.createScope());
    const idle = () => {};
    const timer = runInScope(first.deref()!, () => {
      first.deref()!.dispose();
      return runInScope(bus.createScope(), () => setInterval(idle, 60_000));
    });
    await expectCollected(first).finally(() => clearInterval(timer));
  });
});

test('what a singleton starts in its constructor is no part of the request that first needed it', async () => {
  const tick = deferred();
  class Poller {
    constructor() {
      void tick.promise.then(() => bus.publish(new Pong()));
    }
    @Subscribe(Ping)
    hear() {}
  }
  const { bus } = rootOf({ subscribers: [Poller] });
  const scope = bus.createScope();
  const [all, own] = [heard(bus, Pong), heard(scope, Pong)];
  runInScope(scope, () => bus.publish(new Ping()));
  tick.resolve();
  await turn();
  expect([all.length, own.length]).toEqual([1, 0]);
});

test('a disposed scope, a container and work that has started get errors that name the fix', async () => {
  const { container, bus } = rootOf();
  const [request, created] = [scopeOf(container), bus.createScope()];
  const work = jest.fn();
  await request.container.dispose();
  created.dispose();
  for (const scope of [request.bus, created]) {
    const error = thrown(() => runInScope(scope, work));
    expect(error).toBeInstanceOf(BusDisposedError);
    expect(error.message).toContain('open a new one');
  }
  expect(() => runInScope(container as any, work)).toThrow(/EventAggregator/);
  expect(() => runInScope(bus, Promise.resolve() as any)).toThrow('runInScope(scope, () =>');
  expect(work).not.toHaveBeenCalled();
});
