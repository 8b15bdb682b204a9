import { EventAggregator, PublishError, Subscribe } from 'tsyringe-event-aggregator';
import { rejection, thrown } from '../support/async.js';
import { Ask, fail, later, never, Ping, Poll, Pong, setUp } from '../support/bus.js';

describe.each(['publish', 'enqueue'] as const)('a HandlerFailed after %s', (verb) => {
  const sent = { id: 'one', channel: 'a', metadata: { user: 'ada' } };

  test.each<[string, () => unknown, object?, object?]>([
    ['a throw', fail('x')],
    ['a rejection', () => Promise.reject('x')],
    ['a time-out', never, { timeoutMs: 1 }],
    ['a filter', never, { filter: fail('x') }],
    ['a scheduled call', fail('x'), { schedule: ({ run }: any) => queueMicrotask(run) }],
    ['deliver middleware', never, {}, { deliver: fail('x') }],
    ['send middleware', never, {}, { send: fail('x') }],
    ['async send middleware', never, {}, { send: () => Promise.reject('x') }],
    ['a handler behind async middleware', fail('x'), {}, { send: later, deliver: later }],
  ])('has the id, channel and metadata of the send, for %s', async (...[, handler, options, middleware]) => {
    const { bus, failures } = setUp();
    bus.subscribe(Ping, handler, { ...options, channel: 'a' });
    if (middleware) bus.use(middleware);
    bus[verb](new Ping(), sent);
    bus.publish(new (class Other {})(), { retain: true, ...(middleware ? sent : { id: 'two' }) });
    await bus.drain();
    expect(failures.filter(({ message }) => message instanceof Ping)).toMatchObject([sent]);
  });

  test('has the id that middleware gave', async () => {
    const { bus, failures } = setUp();
    bus.use({ send: (send, next) => ((send.id = 'given'), next()) });
    bus.subscribe(Ping, fail('x'));
    bus[verb](new Ping());
    await bus.drain();
    expect(failures).toMatchObject([{ id: 'given' }]);
  });
});

describe('two classes of one name', () => {
  const define = (error: string) => {
    class Handler {
      @Subscribe(Ping) handle() {
        fail(error)();
      }
    }
    return Handler;
  };

  test('are told apart in reports and in inspect, and instances of one class are not', () => {
    const { bus, failures } = setUp();
    const [First, Second] = [define('first'), define('second')];
    for (const Class of [First, Second, First, Second]) bus.register(new Class(), { keepAlive: true });
    bus.publish(new Ping());
    const names = ['Handler.handle', 'Handler#2.handle', 'Handler.handle', 'Handler#2.handle'];
    expect(failures.map(({ handler }) => handler)).toEqual(names);
    expect(
      bus
        .inspect()
        .subscriptions.slice(1)
        .map(({ handler }) => handler),
    ).toEqual(names);
  });

  test('keep the plain name on separate buses, and one after the other', () => {
    const [one, two] = [setUp(), setUp()];
    one.bus.register(new (define('old'))()).unsubscribe();
    for (const { bus, failures } of [one, two]) {
      bus.register(new (define('new'))(), { keepAlive: true });
      bus.publish(new Ping());
      expect(failures).toMatchObject([{ handler: 'Handler.handle' }]);
    }
  });
});

test('rootCause is the first error through any nested PublishErrors', async () => {
  const { bus } = setUp();
  const forbidden = new Error('Forbidden', { cause: 'its own cause' });
  bus.subscribe(Ping, ({ n }) =>
    n < 2 ? bus.publishAsync(new Ping(n + 1), { stopOnError: true }) : fail(forbidden)(),
  );
  bus.subscribe(Ping, fail('later'));
  const error = await rejection(bus.publishAsync(new Ping()));
  expect(error.cause).toBeInstanceOf(PublishError);
  expect(error.rootCause).toBe(forbidden);
});

const calls: [string, ...unknown[]][] = [
  ['publish', new Ping()],
  ['publishAsync', new Ping()],
  ['enqueue', new Ping()],
  ['request', new Ask()],
  ['requestSync', new Ask()],
  ['collect', new Poll()],
  ['subscribe', Ping, never],
  ['handle', Ask, never],
  ['register', {}, { optional: true }],
  ['unregister', {}],
  ['isRegistered', {}],
  ['hasSubscribers', Ping],
  ['waitFor', Pong],
  ['stream', Ping],
  ['whileSubscribed', Ping, never],
  ['retained', Ping],
  ['clearRetained'],
  ['suspend'],
  ['use', { send: never }],
  ['drain'],
  ['inspect'],
  ['createScope'],
  ['dispose'],
];

test.each(calls)('%s that was taken off its bus says to bind it', async (name, ...args) => {
  const method = (new EventAggregator() as any)[name];
  for (const self of [undefined, { props: true }]) {
    const call = () => method.apply(self, args);
    const givesPromise = /^(publishAsync|request|collect|waitFor|drain)$/.test(name);
    const error = givesPromise ? await rejection(call()) : thrown(call);
    expect(error).toMatchObject({ name: 'TypeError', message: expect.stringMatching(/bind/i) });
  }
});
