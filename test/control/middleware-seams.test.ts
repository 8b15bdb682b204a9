import { type Middleware, registerEventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { allVerbs, heard, listen, Ping, rootOf, sendBy, setUp } from '../support/bus.js';

const logging = (log: unknown[], name: string): Middleware => ({ deliver: (_, next) => (log.push(name), next()) });

describe.each(allVerbs)('%s', (verb, Type) => {
  test.each([undefined, 'own'])('shows send middleware its id (%p), which that may replace', async (id) => {
    const { bus, log } = setUp();
    bus.use({ send: (send, next) => (log.push(send.id), (send.id = 'given'), next()) });
    bus.use({ send: (send, next) => (log.push(send.id), next()) });
    listen(bus, Type, (_, context) => void log.push(context.id));
    const options = { id };
    await sendBy(bus, verb, new Type(), options);
    expect([log, options]).toEqual([[id, 'given', 'given'], { id }]);
  });

  test('shows send middleware the scope that was called, and no source', async () => {
    const { bus, log } = setUp();
    const scope = bus.createScope();
    bus.use({ send: (send, next) => (log.push([[bus, scope].indexOf(send.bus!), send.source]), next()) });
    listen(bus, Type, () => 7);
    for (const each of [bus, scope]) await sendBy(each, verb, new Type());
    expect(log).toEqual([
      [0, undefined],
      [1, undefined],
    ]);
  });
});

test('an id that is no text is the failure of the middleware that wrote it', () => {
  const { bus, failures } = setUp();
  const pings = heard(bus, Ping);
  bus.use({ send: (send, next) => ((send.id = 1 as any), next()) });
  bus.publish(new Ping());
  expect([pings, String(failures[0].error)]).toEqual([[], expect.stringContaining('"id"')]);
});

test("deliver middleware sees each handler's owner, a listed class's instance too", () => {
  class Listed {
    @Subscribe(Ping) hear() {}
  }
  const { bus, container } = rootOf();
  registerEventAggregator(container.registerSingleton(Listed), { subscribers: [Listed] });
  const [weak, strong, owners] = [{}, {}, [] as unknown[]];
  for (const options of [{}, { owner: weak }, { owner: strong, keepAlive: true }])
    bus.subscribe(Ping, () => {}, options);
  bus.use({ deliver: ({ owner }, next) => (owners.push(owner), next()) });
  bus.publish(new Ping());
  const expected = [container.resolve(Listed), undefined, weak, strong];
  expect(owners.map((owner) => expected.indexOf(owner as any))).toEqual([0, 1, 2, 3]);
});

test('what middleware keeps of a send and a delivery is not changed by later ones', () => {
  const { bus } = setUp();
  const kept: any[] = [];
  const keep = (subject: object, next: () => unknown) => (kept.push(subject), next());
  bus.use({ send: keep, deliver: keep });
  for (const name of ['a', 'b']) bus.subscribe(Ping, () => {}, { name });
  for (const n of [1, 2]) bus.publish(new Ping(n), { id: `id${n}` });
  expect(kept.map(({ message, id, handler, context }) => `${message.n} ${id ?? `${context.id} ${handler}`}`)).toEqual(
    [1, 2].flatMap((n) => [`${n} id${n}`, `${n} id${n} a`, `${n} id${n} b`]),
  );
});

test('a scope follows each change of the middleware above it', () => {
  const { bus, log } = setUp();
  const leaf = bus.createScope().createScope();
  heard(bus, Ping);
  leaf.use(logging(log, 'leaf'));
  leaf.publish(new Ping());
  const subscription = bus.use(logging(log, 'root'));
  leaf.publish(new Ping());
  subscription.unsubscribe();
  leaf.publish(new Ping());
  expect(log).toEqual(['leaf', 'root', 'leaf', 'leaf']);
});
