import { type EventAggregator, type MessageContext, type Middleware } from 'tsyringe-event-aggregator';
import { onWithdrawn, sendOf, useAt, withOrigin } from '../../src/internal/sends.js';
import { redirectSends } from '../../src/node/redirect.js';
import { deferred, isPending, rejection } from '../support/async.js';
import { allVerbs, fail, heard, later, listen, Ping, sendBy, setUp } from '../support/bus.js';

const logging = (log: unknown[], name: string, hook = 'send'): Middleware => ({
  [hook]: (_: unknown, next: () => unknown) => (log.push(name), next()),
});

test.each(['send', 'deliver'])("useAt puts a %s hook outside or inside the users', those of scopes too", (hook) => {
  const { bus, log } = setUp();
  const scope = bus.createScope();
  heard(bus, Ping);
  const inner = useAt(bus, 'innermost', logging(log, 'innermost', hook));
  bus.use(logging(log, 'root', hook));
  scope.use(logging(log, 'scope', hook));
  const outer = useAt(scope, 'outermost', logging(log, 'outermost', hook));
  scope.publish(new Ping());
  for (const subscription of [inner, outer]) subscription.unsubscribe();
  scope.publish(new Ping());
  expect(log).toEqual(['outermost', 'root', 'scope', 'innermost', 'root', 'scope']);
});

describe.each(allVerbs)('%s', (verb, Type, reply) => {
  test('gives sendOf the very send that middleware got, though it was held', async () => {
    const { bus } = setUp();
    const [sends, contexts] = [[] as object[], [] as MessageContext[]];
    listen(bus, Type, (_, context) => void contexts.push(context));
    bus.use({ send: (send, next) => (sends.push(send), next()) });
    const { resume } = bus.suspend();
    for (const _ of [1, 2]) await sendBy(bus, verb, new Type());
    resume();
    await bus.drain();
    expect(contexts.map((context) => sends.indexOf(sendOf(context)!))).toEqual([0, 1]);
  });

  test.each([false, true])('carries an origin to the context (through middleware: %p)', async (wrapped) => {
    const { bus, log } = setUp();
    const origin = { source: '/orders', service: 'shop', attempt: 2 };
    if (wrapped) bus.use({ send: ({ source }, next) => (source === origin.source ? next() : undefined) });
    listen(bus, Type, (_, { id, source, service, attempt }) => void log.push({ id, source, service, attempt }));
    const options = { id: 'one' };
    await sendBy(bus, verb, new Type(), withOrigin(options, origin));
    expect([log, Reflect.ownKeys(options)]).toEqual([[{ id: 'one', ...origin }], ['id']]);
  });

  test('on an ancestor is redirected to the picked scope, while that is open', async () => {
    const { bus, log } = setUp();
    const [scope, sibling] = [bus.createScope(), bus.createScope()];
    let picked: EventAggregator | undefined = scope;
    const pick = () => picked && [picked];
    for (const each of [bus, scope]) redirectSends(each, pick);
    listen(bus, Type, () => 7);
    scope.use(logging(log, 'scope'));
    const wasRedirected = async (sender: EventAggregator) => {
      expect(await sendBy(sender, verb, new Type())).toEqual(reply);
      return log.splice(0).length;
    };
    const seen = [await wasRedirected(bus), await wasRedirected(sibling)];
    picked = undefined;
    seen.push(await wasRedirected(bus));
    picked = scope;
    scope.dispose();
    expect([...seen, await wasRedirected(bus)]).toEqual([1, 0, 0, 0]);
  });
});

test("a redirected send reaches the scope's handlers, and is held by its suspension", () => {
  const { bus } = setUp();
  const scope = bus.createScope();
  const pings = heard(scope, Ping);
  bus.publish(new Ping(0));
  redirectSends(bus, () => [scope]);
  const { resume } = scope.suspend();
  bus.publish(new Ping(1));
  expect(pings).toEqual([]);
  resume();
  expect(pings).toEqual([new Ping(1)]);
});

test('a redirected enqueue stays on the queue of the bus that was called', async () => {
  const { bus, log } = setUp();
  const scope = bus.createScope();
  const gate = deferred();
  let picked: EventAggregator | undefined;
  redirectSends(bus, () => picked && [picked]);
  bus.subscribe(Ping, () => gate.promise);
  scope.subscribe(Ping, ({ n }) => log.push(n), { priority: 1 });
  bus.enqueue(new Ping(1));
  picked = scope;
  bus.enqueue(new Ping(2));
  picked = undefined;
  expect([await isPending(bus.drain()), log]).toEqual([true, []]);
  gate.resolve();
  await bus.drain();
  expect(log).toEqual([2]);
});

describe.each([
  ['', undefined],
  [' behind async middleware', { send: later }],
])('onWithdrawn%s', (_, middleware) => {
  const vetoed = (bus: EventAggregator, stopOnError: boolean) => {
    for (const _ of [1, 2]) bus.subscribe(Ping, fail('no'));
    return rejection(bus.publishAsync(new Ping(), { stopOnError, concurrency: 2 }));
  };
  const held = (bus: EventAggregator, verb: 'publish' | 'enqueue', end: 'resume' | 'discard', drop = false) => {
    const suspension = bus.suspend({ drop });
    bus[verb](new Ping());
    suspension[end]();
  };

  test.each<[string, number, (bus: EventAggregator) => unknown]>([
    ['discard', 1, (bus) => held(bus, 'publish', 'discard')],
    ['discard of a queued event', 1, (bus) => held(bus, 'enqueue', 'discard')],
    ['drop', 1, (bus) => held(bus, 'publish', 'resume', true)],
    ['a veto', 1, (bus) => vetoed(bus, true)],
    ['resume', 0, (bus) => held(bus, 'publish', 'resume')],
    ['a failure that is no veto', 0, (bus) => vetoed(bus, false)],
    [
      'stopPropagation',
      0,
      (bus) => (
        bus.subscribe(Ping, (_, context) => context.stopPropagation()),
        bus.publishAsync(new Ping(), { stopOnError: true })
      ),
    ],
  ])('at %s runs each hook %i time(s)', async (_, count, act) => {
    const { bus } = setUp();
    const hooks = [jest.fn(), jest.fn()];
    for (const hook of hooks) bus.use({ send: (send, next) => (onWithdrawn(send, hook), next()) });
    if (middleware) bus.use(middleware);
    await act(bus);
    await bus.drain();
    expect(hooks.map(({ mock }) => mock.calls.length)).toEqual([count, count]);
  });
});
