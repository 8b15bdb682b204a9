import { fail, later, never, Ping, setUp } from '../support/bus.js';

describe.each(['publish', 'enqueue'] as const)('a HandlerFailed after %s', (verb) => {
  const sent = { id: 'one', channel: 'a', metadata: { user: 'ada' } };

  test.each<[string, () => unknown, object?, object?]>([
    ['a throw', fail('x')],
    ['a rejection', () => Promise.reject('x')],
    ['a time-out', never, { timeoutMs: 1 }],
    ['a filter', never, { filter: fail('x') }],
    ['a scheduled call', fail('x'), { schedule: ({ run }: any) => queueMicrotask(run) }],
    ['deliver middleware', never, {}, { deliver: fail('x') }],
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
