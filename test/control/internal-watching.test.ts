import { reactive } from '@vue/reactivity';
import { EventAggregator, HandlerEvicted, HandlerFailed, Undelivered } from 'tsyringe-event-aggregator';
import { notify, report, watchNotices } from '../../src/internal/reports.js';
import { scopeOf } from '../../src/internal/scopes.js';
import { ignore } from '../../src/internal/values.js';
import { watchRetained } from '../../src/react/watch-retained.js';
import { watchSubscriptions } from '../../src/internal/scopes.js';
import { fail, never, Ping, Pong, setUp, silenceConsole } from '../support/bus.js';
import { collectUntil, dropped } from '../support/gc.js';

describe('report', () => {
  test('publishes a HandlerFailed past middleware and suspensions, through a proxy too', () => {
    const { bus, failures } = setUp();
    bus.use({ send: fail('x'), deliver: fail('x') });
    bus.suspend();
    const send = { id: 'one', channel: 'a', metadata: { user: 'ada' } };
    report(reactive(bus.createScope()), new Ping(), 'link', 'lost', send);
    expect(failures).toMatchObject([{ message: new Ping(), handler: 'link', error: 'lost', ...send }]);
  });

  test.each(['nobody subscribes', 'the bus is disposed'])('goes to console.error if %s', (why) => {
    const bus = new EventAggregator();
    const logged = silenceConsole();
    if (why === 'the bus is disposed') bus.dispose();
    report(bus, new Ping(), 'link', 'lost');
    expect(logged.mock.calls).toEqual([expect.arrayContaining(['link', 'lost'])]);
  });

  test.each([undefined, {}, { publish() {} }])('refuses %p for a bus', (bus) => {
    expect(() => report(bus as any, new Ping(), 'link', 'lost')).toThrow(/EventAggregator/);
  });
});

test('notify says whether a handler ran, past middleware and suspensions, and never throws', () => {
  const { bus } = setUp();
  const logged = silenceConsole();
  bus.use({ send: fail('x'), deliver: fail('x') });
  bus.suspend();
  const results = [() => {}, () => bus.subscribe(HandlerEvicted, fail('y')), () => bus.dispose()].map((change) => {
    change();
    return notify(bus, new HandlerEvicted('plug-in', 'x'));
  });
  expect([results, logged.mock.calls.length]).toEqual([[false, true, false], 1]);
});

describe('watchNotices', () => {
  test('sees the notices of its scope and those below, until it is stopped', () => {
    const root = new EventAggregator();
    const middle = root.createScope();
    const seen: unknown[] = [];
    const stop = watchNotices(middle, (notice) => seen.push(notice));
    for (const [n, bus] of [root, middle, middle.createScope(), root.createScope()].entries()) bus.publish(new Ping(n));
    stop();
    middle.publish(new Ping(4));
    expect(seen).toEqual([1, 2].map((n) => new Undelivered(new Ping(n), undefined, 'unheard')));
  });

  test('is no subscriber, so a failure is still printed', () => {
    const bus = new EventAggregator();
    const [logged, seen] = [silenceConsole(), [] as unknown[]];
    watchNotices(bus, (notice) => seen.push(notice));
    bus.subscribe(Ping, fail('x'));
    bus.publish(new Ping());
    expect([seen, logged.mock.calls.length]).toEqual([[expect.any(HandlerFailed)], 1]);
    expect([bus.hasSubscribers(HandlerFailed), bus.inspect().subscriptions.length]).toEqual([false, 1]);
  });
});

test('watchSubscriptions is called after one starts or ends in its scope or above, until it is stopped', () => {
  const root = new EventAggregator();
  const scope = root.createScope();
  let known = false;
  const stop = watchSubscriptions(scope, () => (known = scope.hasSubscribers(Ping)));
  const seen = [root, scope].flatMap((bus) => {
    const subscription = bus.subscribe(Ping, never);
    const during = known;
    subscription.unsubscribe();
    return [during, known];
  });
  stop();
  root.subscribe(Ping, never);
  expect([...seen, known]).toEqual([true, false, true, false, false]);
});

test('watchRetained is called after each change that its bus can see, until it is stopped', () => {
  const root = new EventAggregator();
  const middle = root.createScope();
  const leaf = middle.createScope();
  let known: number | undefined;
  const stop = watchRetained(middle, () => (known = middle.retained(Ping)?.n));
  const changes = [
    () => middle.publish(new Ping(1), { retain: true }),
    () => root.clearRetained(Ping),
    () => root.publish(new Ping(2), { retain: true, broadcast: true }),
    () => leaf.publish(new Ping(3), { retain: true }),
    () => middle.dispose(),
  ];
  expect(changes.map((change) => (change(), known))).toEqual([1, undefined, 2, 3, undefined]);
  stop();
  known = -1;
  root.publish(new Ping(4), { retain: true });
  expect(known).toBe(-1);
});

describe('the count of weak subscriptions that have had a message', () => {
  const countOf = (bus: EventAggregator) => scopeOf(bus).usage.count;

  test("covers the tree's live ones", async () => {
    const root = new EventAggregator();
    const scope = root.createScope();
    const owner = {};
    const subscription = root.subscribe(Ping, ignore, { owner });
    scope.subscribe(Pong, ignore, { owner });
    dropped(() => root.subscribe(Ping, ignore, { owner: {} }));
    for (const options of [{}, { owner: {}, keepAlive: true }]) root.subscribe(Ping, ignore, options);
    const counts = () => [root, scope].map(countOf);
    expect(counts()).toEqual([0, 0]);
    scope.publish(new Ping());
    expect(counts()).toEqual([2, 2]);
    void scope.publishAsync(new Pong());
    expect(counts()).toEqual([3, 3]);
    await collectUntil(() => counts()[0] === 2);
    subscription.unsubscribe();
    expect(counts()).toEqual([1, 1]);
    scope.subscribe(Pong, ignore, { owner, keepAlive: true });
    expect(counts()).toEqual([0, 0]);
  });

  test('forgets those of a scope that was dropped without being disposed', async () => {
    const root = new EventAggregator();
    root.subscribe(Ping, ignore, { owner: root });
    dropped(() => {
      const scope = root.createScope();
      scope.subscribe(Ping, ignore, { owner: scope });
      scope.publish(new Ping());
      return scope;
    });
    expect(countOf(root)).toBe(2);
    await collectUntil(() => countOf(root) === 1);
  });
});
