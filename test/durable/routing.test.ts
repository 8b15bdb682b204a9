// The database says who gets an event, so a sender needs none of the handlers.
import { MessageChannel } from 'node:worker_threads';
import { ANY_CHANNEL, Undelivered } from 'tsyringe-event-aggregator';
import { bridge, Message, portTransport, type Transport } from 'tsyringe-event-aggregator/remote';
import { deferred, rejection } from '../support/async.js';
import { fail, heard } from '../support/bus.js';
import {
  byKey,
  deadLettersOf,
  emptied,
  Paid,
  Placed,
  publishAll,
  range,
  replica,
  rowCount,
  SHORT_MS,
  sorted,
} from './app.js';
import { afterTest, eventually } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const boom = new Error('boom');

@Message('test.money')
class Money {
  constructor(readonly cents: number) {}
}

function recorder() {
  const sent: any[] = [];
  const transport: Transport = {
    service: 'shop',
    open: async () => ({
      publish: ({ payload }) => void sent.push(JSON.parse(payload)),
      request: async () => undefined,
      stopReceiving: async () => {},
      close: async () => {},
    }),
  };
  return { sent, transport };
}

describeEachStoreAndMemory((newDatabase) => {
  /** A database that has recorded a handler, and a process that lacks it. */
  async function setUp(options: object = {}, type: any = Placed) {
    const database = await newDatabase();
    const first = await replica(database);
    first.listen(options, undefined, type);
    await first.outbox.drain();
    await first.outbox.close();
    return { database, script: await replica(database, { consume: false }) };
  }

  test.each([{}, byKey])('a script with no handlers reaches those of a worker, with %j', async (options) => {
    const { database, script } = await setUp(options);
    await publishAll(
      script,
      range(99).map((n) => new Placed(n, n % 3)),
    );
    await rejection(script.outbox.transaction(() => (script.bus.publish(new Placed(-1)), fail(boom)())));
    await script.bus.publishAsync(new Placed(99, 0));
    await script.outbox.close();
    const worker = await replica(database);
    const calls = worker.listen(options);
    await worker.outbox.drain();
    expect([sorted(calls), script.errors(), worker.errors()]).toEqual([range(100), [], []]);
    if ('key' in options)
      for (const key of range(3))
        expect(calls.filter((n) => n % 3 === key)).toEqual(range(100).filter((n) => n % 3 === key));
  });

  test('a recorded handler counts for `required` and Undelivered, on its channel alone', async () => {
    const { database, script } = await setUp({ channel: 'eu' });
    const { bus } = script;
    const unheard = heard(bus, Undelivered);
    const options = { channel: 'eu', required: true };
    bus.publish(new Placed(), options);
    bus.enqueue(new Placed(), options);
    await bus.publishAsync(new Placed(), options);
    expect(() => bus.publish(new Placed(), { required: true })).toThrow(/has no subscriber/);
    bus.publish(new Placed(), { channel: 'us' });
    await bus.drain();
    expect([await rowCount(database), unheard]).toMatchObject([3, [{ channel: 'us' }]]);
  });

  test.each([{}, byKey])('the filter and dedupeMs hold for such events too, with %j', async (more) => {
    const options = { ...more, channel: ANY_CHANNEL, dedupeMs: 60_000, filter: ({ n }: Placed) => n !== 1 };
    const { database, script } = await setUp(options);
    for (const n of [0, 1, 2, 2]) await script.bus.publishAsync(new Placed(n), { id: `${n}`, channel: n });
    const worker = await replica(database);
    const calls = worker.listen(options);
    await worker.outbox.drain();
    expect([sorted(calls), await rowCount(database), worker.errors()]).toEqual([[0, 2], 0, []]);
  });

  test('a key that throws at the worker makes a dead letter, which a replay gives its key', async () => {
    const { database, script } = await setUp(byKey);
    await publishAll(script, [new Placed(0), new Placed(1)]);
    const { outbox, listen, errors } = await replica(database);
    let isBroken = true;
    const calls = listen({ key: ({ n }) => (isBroken && !n ? fail(boom)() : 'a') });
    await outbox.drain();
    expect([calls, errors(), await deadLettersOf(outbox)]).toMatchObject([[1], ['boom'], [{ error: 'boom' }]]);
    isBroken = false;
    await outbox.replayDeadLetters();
    await outbox.drain();
    expect(calls).toEqual([1, 0]);
  });

  test('a row whose key is unknown holds back the later keyed rows, and no earlier one', async () => {
    const { database, script } = await setUp(byKey);
    const listing = await replica(database, { consume: false });
    listing.listen(byKey);
    await listing.bus.publishAsync(new Placed(0));
    // No process lists the class of its field yet.
    await script.bus.publishAsync(Object.assign(new Placed(1), { price: new Money(5) }));
    await publishAll(listing, [new Placed(2), new Placed(3, 'b')]);
    const old = await replica(database);
    const early = old.listen(byKey);
    await old.outbox.drain();
    expect([early, old.errors()]).toEqual([[0], []]);
    await old.outbox.close();
    const calls = (await replica(database, { types: [Money] })).listen(byKey);
    await emptied(database);
    expect([sorted(calls), calls.filter((n) => n < 3)]).toEqual([
      [1, 2, 3],
      [1, 2],
    ]);
  });

  test('a key keeps its order between senders with and without the handler, and two workers', async () => {
    const { database, script } = await setUp(byKey);
    const workers = [await replica(database), await replica(database)];
    const log: number[] = [];
    for (const worker of workers) worker.listen(byKey, ({ n }) => log.push(n));
    for (const n of range(90)) await publishAll([script, ...workers][n % 3], [new Placed(n, n % 2)]);
    await emptied(database);
    for (const key of range(2)) expect(log.filter((n) => n % 2 === key)).toEqual(range(45).map((n) => 2 * n + key));
  });

  test('a worker waits for no handler at its start, and what its backlog sends reaches those still to come', async () => {
    const { database } = await setUp({ name: 'late' }, Paid);
    const sender = await replica(database, { consume: false });
    sender.listen();
    await sender.bus.publishAsync(new Placed(1));
    const { bus, listen, errors } = await replica(database);
    listen({}, ({ n }) => bus.publish(new Paid(n)));
    await eventually(() => rowCount(database, "outbox_events where queue = 'late'"), 8000);
    const calls = listen({ name: 'late' }, undefined, Paid);
    await emptied(database);
    expect([calls, errors()]).toEqual([[1], []]);
  });

  test('a sender learns of a new handler, and of a retired one, by itself', async () => {
    const database = await newDatabase();
    const { bus } = await replica(database, { consume: false, leaseMs: 300 });
    const isRouted = () =>
      bus.publishAsync(new Placed(), { required: true }).then(
        () => true,
        () => false,
      );
    expect(await isRouted()).toBe(false);
    const worker = await replica(database);
    worker.listen();
    await eventually(isRouted);
    await worker.outbox.close();
    await (await replica(database)).outbox.retire('h');
    await eventually(async () => !(await isRouted()));
  });

  test('an old replica that restarts does not take a new class from the senders, and is forgotten when it goes', async () => {
    const database = await newDatabase();
    const newer = await replica(database, { leaseMs: SHORT_MS });
    const calls = newer.listen({}, undefined, Paid);
    await eventually(() => rowCount(database, 'outbox_processes where state like \'%"h"%\''));
    const old = await replica(database);
    const oldCalls = old.listen();
    await old.outbox.drain();
    await publishAll(await replica(database, { consume: false }), [new Paid(1), new Placed(2)]);
    await emptied(database);
    expect([calls, oldCalls]).toEqual([[1], [2]]);
    await old.outbox.close();
    await eventually(() => rowCount(database, "outbox_handlers where types like '%paid%'"));
    await publishAll(await replica(database, { consume: false }), [new Placed(3)]);
    expect(await rowCount(database)).toBe(0);
  });

  describe('a relay', () => {
    const options = { send: [{ type: Placed, filter: ({ n }: any) => n !== 1 }], types: [Money] };
    const events = () => range(3).map((n) => new Placed(n, new Money(n)));

    test.each(['was closed', 'could not open', "is another process's"])(
      'gets the events sent while its link %s',
      async (fate) => {
        const database = await newDatabase();
        const app = await replica(database);
        const inner = fate === 'could not open' ? { open: async () => fail(boom)() } : recorder().transport;
        const opening = bridge(app.bus, app.outbox.relay(inner, { name: 'out' }), options);
        await opening.then((link) => link.close(), String);
        if (fate.includes('another')) await app.outbox.drain();
        await publishAll(fate.includes('another') ? await replica(database, { consume: false }) : app, events());
        expect(await rowCount(database)).toBe(3);

        const { sent, transport } = recorder();
        const next = await replica(database);
        afterTest((await bridge(next.bus, next.outbox.relay(transport, { name: 'out' }), options)).close);
        await emptied(database);
        expect([sent, next.errors()]).toMatchObject([
          [0, 2].map((n) => ({ source: expect.stringMatching(/^urn:bus:shop:/), data: { n, key: { cents: n } } })),
          [],
        ]);
      },
    );
  });

  describe('an arrival', () => {
    async function link(from: any, to: any, isRelayed: boolean) {
      const { port1, port2 } = new MessageChannel();
      afterTest(() => port1.close());
      const transport = isRelayed ? from.outbox.relay(portTransport(port1), { name: 'out' }) : portTransport(port1);
      const links = [
        bridge(from.bus, transport, { send: [Placed] }),
        bridge(to.bus, portTransport(port2), { receive: [Placed] }),
      ];
      for (const each of await Promise.all(links)) afterTest(each.close);
      const arrived = deferred();
      to.bus.subscribe(Placed, () => arrived.resolve());
      return { arrived: arrived.promise.then(() => to.bus.drain()) };
    }

    test.each(['a link', 'a relay', "another process's relay"])(
      'by %s is not stored again in the outbox of its sender',
      async (way) => {
        const { database } = await setUp();
        const [web, worker] = [await replica(database), await replica(database)];
        const calls = worker.listen();
        const { arrived } = await link(web, worker, way !== 'a link');
        await web.outbox.drain();
        await (way.includes('another') ? await replica(database) : web).bus.publishAsync(new Placed(1));
        await arrived;
        await worker.outbox.drain();
        expect(calls).toEqual([1]);
      },
    );

    test('is stored in another outbox, for the handlers of its own process alone', async () => {
      const [shop, warehouse] = [await setUp(), await setUp({ name: 'elsewhere' })];
      warehouse.script.listen();
      await warehouse.script.outbox.drain();
      const { arrived } = await link(shop.script, warehouse.script, false);
      await shop.script.bus.publishAsync(new Placed(1));
      await arrived;
      expect(await warehouse.database.sql('select queue from outbox_events')).toEqual([{ queue: 'h' }]);
    });
  });
});
