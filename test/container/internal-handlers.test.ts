import 'reflect-metadata';
import { Lifecycle } from 'tsyringe';
import {
  ANY_CHANNEL,
  BusDisposedError,
  HandlerFailed,
  type MessageContext,
  registerEventAggregator,
  TimeoutError,
} from 'tsyringe-event-aggregator';
import { createDecorator, taggedHandlers, taggedHandlersFor, withPrivate } from '../../src/internal/handlers.js';
import { deliverTo } from '../../src/internal/call-one.js';
import { withOrigin } from '../../src/internal/sends.js';
import { deferred, isPending, rejection, thrown } from '../support/async.js';
import {
  eventVerbs,
  fail,
  heard,
  logger,
  LoudPing,
  never,
  Ping,
  Pong,
  rootOf,
  scopeOf,
  setUp,
} from '../support/bus.js';

test.each(eventVerbs)("%s runs a handler with a place before or after all of the users'", async (_, send) => {
  const { bus, log, logs } = setUp();
  bus.subscribe(Ping, logs('last'), withPrivate({}, { place: 'last' }));
  bus.subscribe(Ping, logs('nearly last'), withPrivate({ priority: Infinity }, { place: 'last' }));
  for (const priority of [-Infinity, Infinity]) bus.subscribe(Ping, logs(priority), { priority });
  bus.subscribe(Ping, logs('first'), withPrivate({ priority: -Infinity }, { place: 'first' }));
  await send(bus, new Ping());
  expect(log).toEqual(['first', Infinity, -Infinity, 'nearly last', 'last']);
});

/** A listed class whose handler has a stand-in, as a durable one does. */
function stored(lifecycle = Lifecycle.Singleton, handle: (context: MessageContext) => unknown = () => 7) {
  const { log } = logger();
  const standIn = ({ n }: any, { id }: MessageContext, { tag }: any) => (n < 0 ? fail('full')() : log.push([tag, id]));
  const Stored: any = createDecorator('Stored', [Ping, Pong], withPrivate({}, { tag: 'mail', standIn }));
  class Mail {
    constructor() {
      log.push('built');
    }
    @Stored confirm(_: object, context: MessageContext) {
      log.push('confirm');
      return handle(context);
    }
    dispose() {
      log.push('disposed');
    }
  }
  const { bus, container } = rootOf();
  registerEventAggregator(container.register(Mail, Mail, { lifecycle }), { subscribers: [Mail] });
  return { bus, container, log, Mail, handler: taggedHandlers(bus)[0], failures: heard(bus, HandlerFailed) };
}

describe('a stand-in', () => {
  test.each(eventVerbs)('is called by %s, with no build and no deliver middleware', async (_, send) => {
    const { bus, container, log, failures } = stored(Lifecycle.ContainerScoped);
    bus.use({ deliver: fail('x') });
    for (const sender of [bus, scopeOf(container).bus]) await send(sender, new Ping(), { id: 'one', required: true });
    expect([log, failures]).toEqual([Array(2).fill(['mail', 'one']), []]);
  });

  test('fails like its handler', () => {
    const { bus, failures } = stored();
    bus.publish(new Ping(-1));
    expect(failures).toMatchObject([{ handler: 'Mail.confirm', error: 'full' }]);
  });

  test('stays while the container is being disposed', async () => {
    const { bus, container, log } = stored();
    container.resolve(
      class Closer {
        dispose() {
          bus.publish(new Ping());
        }
      },
    );
    await container.dispose();
    expect(log).toEqual([['mail', undefined]]);
  });
});

test("a created decorator's errors have its name", () => {
  const error = thrown(() => createDecorator('Stored', undefined as any, {})({ on() {} }, 'on', {}));
  expect(error.message).toContain('@Stored');
});

test('taggedHandlers gives the live tagged ones of a scope and its ancestors, one for each class, the same each time', () => {
  const { bus, handler, Mail } = stored();
  const scope = bus.createScope();
  const subscription = scope.subscribe(Ping, never, withPrivate({ channel: 'a' }, { tag: 'own' }));
  const handlers = taggedHandlers(scope);
  const listed = { tag: 'mail', name: 'Mail.confirm', channel: undefined, listed: true, active: true };
  expect(handlers).toHaveLength(3);
  for (const expected of [
    { ...listed, type: Ping },
    { ...listed, type: Pong },
    { tag: 'own', name: 'never', type: Ping, channel: 'a', listed: false, active: true },
  ]) {
    expect(handlers).toContainEqual(expect.objectContaining(expected));
  }
  expect([handlers.includes(handler), taggedHandlers(bus).length]).toEqual([true, 2]);
  subscription.unsubscribe();
  bus.unregister(Mail);
  expect([taggedHandlers(scope), handlers.map(({ active }) => active)]).toEqual([[], [false, false, false]]);
});

test('taggedHandlersFor gives those that a send would reach, by class, channel and scope', () => {
  const { bus, log } = setUp();
  const scope = bus.createScope();
  const tagged = (tag: string, channel?: any) => withPrivate({ channel }, { tag });
  bus.subscribe(Ping, () => {}, tagged('ping'));
  bus.subscribe(LoudPing, () => {}, tagged('loud', ANY_CHANNEL));
  scope.subscribe(Ping, () => {}, tagged('scope'));
  heard(bus, Ping);
  bus.use({
    send: (send) =>
      void log.push(
        taggedHandlersFor(send)
          .map(({ tag }) => tag)
          .join(),
      ),
  });
  bus.publish(new Ping());
  bus.publish(new LoudPing(), { channel: 'a' });
  scope.publish(new LoudPing());
  bus.publish(new Ping(), { broadcast: true });
  bus.publish(new Pong());
  expect(log).toEqual(['ping', 'loud', 'ping,loud,scope', 'ping,scope', '']);
});

describe('deliverTo', () => {
  const direct = (invoke: () => unknown) => invoke();

  test('builds the class and calls that method alone, inside deliver middleware, with the options given', async () => {
    const contexts: MessageContext[] = [];
    const { bus, log, handler } = stored(Lifecycle.Singleton, (context) => (contexts.push(context), 7));
    const pings = heard(bus, Ping);
    bus.use({ send: fail('x'), deliver: ({ verb }, next) => (log.push(verb), next()) });
    const options = withOrigin({ id: 'one', metadata: { user: 'ada' } }, { attempt: 3 });
    const inner = (invoke: () => unknown, context: MessageContext) => (log.push(context.id), invoke());
    expect(await deliverTo(handler, new Ping(), options, inner)).toBe(7);
    expect([log, pings]).toEqual([['built', 'publishAsync', 'one', 'confirm'], []]);
    expect(contexts).toMatchObject([{ id: 'one', metadata: { user: 'ada' }, attempt: 3 }]);
  });

  test.each([() => 7, fail('x')])('gives a ContainerScoped class a scope for each call (%p)', async (handle) => {
    const { log, handler } = stored(Lifecycle.ContainerScoped, handle);
    for (const _ of [1, 2]) await deliverTo(handler, new Ping(), {}, direct).catch(() => {});
    expect(log.join()).toBe('built,confirm,disposed,built,confirm,disposed');
  });

  test('rejects with the bare error, and reports nothing', async () => {
    const { handler, failures } = stored(Lifecycle.Singleton, fail('x'));
    expect([await rejection(deliverTo(handler, new Ping(), {}, direct)), failures]).toEqual(['x', []]);
  });

  test('settles as middleware did that skipped the method', async () => {
    const { bus, handler } = stored();
    bus.use({ deliver: () => 'skipped' });
    expect(await deliverTo(handler, new Ping(), {}, fail('x'))).toBe('skipped');
  });

  test.each(['handlerTimeoutMs', 'signal'])('is bounded by its %s, which aborts the call', async (limit) => {
    const signals: AbortSignal[] = [];
    const { handler, failures } = stored(Lifecycle.Singleton, ({ signal }) => (signals.push(signal), never()));
    const controller = new AbortController();
    const options = limit === 'signal' ? { signal: controller.signal } : { handlerTimeoutMs: 1 };
    const delivered = rejection(deliverTo(handler, new Ping(), options, direct));
    controller.abort('stop');
    expect(await delivered).toEqual(limit === 'signal' ? 'stop' : expect.any(TimeoutError));
    expect([signals[0].aborted, failures]).toEqual([true, []]);
  });

  test('counts for drain', async () => {
    const gate = deferred();
    const { bus, handler } = stored(Lifecycle.Singleton, () => gate.promise);
    const delivered = deliverTo(handler, new Ping(), {}, direct);
    const drained = bus.drain();
    expect(await isPending(drained)).toBe(true);
    gate.resolve();
    await Promise.all([delivered, drained]);
  });

  test.each<[string, (setup: ReturnType<typeof stored>) => unknown]>([
    ['its subscription has ended', ({ bus, Mail }) => bus.unregister(Mail)],
    ['its bus is disposed', ({ bus }) => bus.dispose()],
    ['its container is being disposed', ({ container }) => container.dispose()],
  ])('is a BusDisposedError once %s', async (_, end) => {
    const setup = stored();
    end(setup);
    expect(await rejection(deliverTo(setup.handler, new Ping(), {}, direct))).toBeInstanceOf(BusDisposedError);
    expect(setup.log).toEqual([]);
  });
});
