import { type EventAggregator, type MessageContext, Subscribe } from 'tsyringe-event-aggregator';
import { allVerbs, later, listen, never, Ping, Pong, sendBy, setUp } from '../support/bus.js';

type Keep = (context: MessageContext) => void;
type Way = (bus: EventAggregator, keep: Keep) => unknown;

const ways: [string, Way][] = [
  ['a second parameter', (bus, keep) => bus.subscribe(Ping, (_, context) => keep(context))],
  ['rest parameters', (bus, keep) => bus.subscribe(Ping, (...args) => keep(args[1]))],
  ['a rest after the message', (bus, keep) => bus.subscribe(Ping, (_, ...rest) => keep(rest[0]))],
  ['a default', (bus, keep) => bus.subscribe(Ping, (_, context = undefined!) => keep(context))],
  [
    'arguments',
    (bus, keep) =>
      bus.subscribe(Ping, function (_) {
        // eslint-disable-next-line prefer-rest-params
        keep(arguments[1]);
      }),
  ],
  [
    'a spy',
    (bus, keep) =>
      bus.subscribe(
        Ping,
        jest.fn().mockImplementation((...args) => keep(args[1])),
      ),
  ],
  ['a bound function', (bus, keep) => bus.subscribe(Ping, ((...args: any[]) => keep(args[1])).bind(null))],
  ['a proxy', (bus, keep) => bus.subscribe(Ping, new Proxy((_) => {}, { apply: (_, __, args) => keep(args[1]) }))],
  ['a filter', (bus, keep) => bus.subscribe(Ping, () => {}, { filter: (...args) => (keep(args[1]), true) })],
  [
    'a spy that replaces a method after its first message',
    (bus, keep) => {
      class View {
        @Subscribe(Ping) refresh(_: Ping) {}
      }
      const view = new View();
      bus.register(view, { keepAlive: true });
      bus.publish(new Ping(-1));
      jest.spyOn(view, 'refresh').mockImplementation((...args: any[]) => keep(args[1]));
    },
  ],
];

describe.each(ways)('a context that is kept through %s', (_, way) => {
  function keeping(count: number) {
    const setup = setUp();
    const kept: MessageContext[] = [];
    for (let n = 0; n < count; n++) way(setup.bus, (context) => void kept.push(context));
    kept.length = 0;
    return { ...setup, kept };
  }

  test('keeps the id and metadata of its own send', () => {
    const { bus, kept } = keeping(2);
    for (const id of [undefined, 'a', undefined, 'b'])
      bus.publish(new Ping(), id ? { id, metadata: { id } } : undefined);
    const ids = [undefined, 'a', undefined, 'b'].flatMap((id) => [id, id]);
    expect([kept.map(({ id }) => id), kept.map(({ metadata }) => metadata.id)]).toEqual([ids, ids]);
  });

  test('stops no later send, of its own class or another', () => {
    const { bus, kept, log, logs } = keeping(1);
    for (const _ of [1, 2]) bus.publish(new Ping());
    const earlier = [...kept];
    for (const Type of [Ping, Pong]) {
      bus.subscribe(Type, () => earlier.forEach((context) => context.stopPropagation()), { priority: 1 });
      bus.subscribe(Type, logs(Type.name));
      bus.publish(new Type());
    }
    expect(log).toEqual(['Ping', 'Pong']);
  });

  test('stops its own send from a nested one, and not the nested one', () => {
    const { bus, kept, log, logs } = keeping(1);
    bus.subscribe(Ping, () => bus.publish(new Pong()));
    bus.subscribe(Ping, logs('outer'));
    bus.subscribe(Pong, () => kept.at(-1)!.stopPropagation());
    bus.subscribe(Pong, logs('nested'));
    for (const _ of [1, 2]) bus.publish(new Ping());
    expect(log).toEqual(['nested', 'nested']);
  });

  test("is not aborted by another call's end", () => {
    const { bus, kept } = keeping(1);
    const owner = { dispose() {} };
    bus.subscribe(Ping, (...args) => (kept.push(args[1]), never()), { owner });
    for (const _ of [1, 2]) bus.publish(new Ping());
    owner.dispose();
    expect(kept.map(({ signal }) => signal.aborted)).toEqual([false, true, false, true]);
  });

  test('has one signal, which aborts with the bus, whenever it is first read', () => {
    const { bus, kept } = keeping(1);
    for (const _ of [1, 2]) bus.publish(new Ping());
    const { signal } = kept[0];
    expect([signal.aborted, signal === kept[0].signal]).toEqual([false, true]);
    bus.dispose();
    expect([signal.aborted, kept[1].signal.aborted]).toEqual([true, true]);
  });
});

test.each(allVerbs)('a local %s has no source, service or attempt', async (verb, Type) => {
  const { bus, log } = setUp();
  listen(bus, Type, (_, { source, service, attempt }) => void log.push([source, service, attempt]));
  await sendBy(bus, verb, new Type());
  expect(log).toEqual([[undefined, undefined, undefined]]);
});

test.each(['the queue', 'a suspension', 'middleware'])(
  'a send that waits in %s keeps the options that it had at the call',
  async (where) => {
    const { bus, log } = setUp();
    bus.subscribe(Ping, (_, { id, metadata }) => log.push(id, metadata.user), { channel: 'a' });
    const suspension = where === 'a suspension' ? bus.suspend() : undefined;
    if (where === 'middleware') bus.use({ send: later });
    const options = { id: 'one', channel: 'a', metadata: { user: 'ada' } };
    bus[where === 'the queue' ? 'enqueue' : 'publish'](new Ping(), options);
    options.metadata.user = options.id = options.channel = 'changed';
    suspension?.resume();
    await bus.drain();
    expect(log).toEqual(['one', 'ada']);
  },
);

test('a frozen class, and a subclass that is first sent after its base, find their own handlers', () => {
  class Base {}
  class Derived extends Base {}
  class Frozen extends Base {}
  Object.freeze(Frozen.prototype);
  const [first, second] = [setUp(), setUp()];
  for (const Type of [Base, Derived, Frozen]) first.bus.subscribe(Type, first.logs(Type.name));
  second.bus.subscribe(Derived, second.logs('Derived'));
  for (const Type of [Base, Derived, Frozen, Base, Frozen])
    for (const { bus } of [first, second]) bus.publish(new Type());
  expect([first.log.join(), second.log]).toEqual(['Base,Base,Derived,Base,Frozen,Base,Base,Frozen', ['Derived']]);
});
