import { MessageChannel } from 'node:worker_threads';
import { Command, EventAggregator } from 'tsyringe-event-aggregator';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { bridge, Message, type Packet, portTransport, type Transport } from 'tsyringe-event-aggregator/remote';
import { rejection } from '../support/async.js';
import { fail, heard, never } from '../support/bus.js';
import { describeWithNats, natsServer, newPrefix } from '../support/nats-server.js';
import { deadLettersOf, emptied, Paid, Placed, publishAll, range, replica, rowCount } from './app.js';
import { afterTest, eventually } from './databases.js';
import { describeEachStoreAndMemory } from './memory.js';

const boom = new Error('boom');

@Message('test.quote')
class Quote extends Command<number> {}

/** A user's own transport, as a class with private state. */
class Recorder implements Transport {
  readonly #packets: Packet[] = [];
  refuse?: (packet: Packet) => void;

  get sent() {
    return this.#packets.map(({ id, payload }) => [id, JSON.parse(payload).data.n]);
  }

  async open() {
    const packets = this.#packets;
    return {
      publish: (packet: Packet) => void (this.refuse?.(packet), packets.push(packet)),
      request: async () => undefined,
      stopReceiving: async () => {},
      close: async () => {},
    };
  }
}

describeEachStoreAndMemory((newDatabase) => {
  async function setUp(inner: Transport, options: Parameters<typeof bridge>[2] = { send: [Placed, Paid] }) {
    const database = await newDatabase();
    const app = await replica(database);
    const link = await bridge(app.bus, app.outbox.relay(inner, { name: 'out' }), options);
    afterTest(link.close);
    return { ...app, database, link };
  }

  test('sends after the commit, with the ids, in order, by any verb, and nothing that was rolled back', async () => {
    const transport = new Recorder();
    const { bus, outbox } = await setUp(transport);
    bus.subscribe(Placed, never);
    await rejection(outbox.transaction(() => (bus.publish(new Placed(9)), fail(boom)())));
    await outbox.transaction(() => {
      bus.enqueue(new Placed(0), { id: 'a' });
      bus.enqueue(new Placed(1), { id: 'b\0' });
      void bus.publishAsync(new Placed(2), { id: 'c' });
      expect(transport.sent).toEqual([]);
    });
    await outbox.drain();
    expect(transport.sent).toEqual([
      ['a', 0],
      ['b\0', 1],
      ['c', 2],
    ]);
  });

  test('an unreachable broker uses no attempts and is reported once; what it can never take is a dead letter', async () => {
    const transport = new Recorder();
    const app = await setUp(transport);
    let tries = 0;
    transport.refuse = ({ payload }) => {
      if (++tries <= 6) throw new TypeError('fetch failed');
      if (payload.includes('"n":1')) throw new RangeError('too large');
    };
    await publishAll(
      app,
      range(3).map((n) => new Placed(n)),
    );
    await emptied(app.database);
    expect([transport.sent.map(([, n]) => n), app.errors()]).toEqual([
      [0, 2],
      ['fetch failed', 'too large'],
    ]);
    expect(await deadLettersOf(app.outbox)).toMatchObject([{ handler: 'out', error: 'too large' }]);
  });

  test('what a closed link had not sent goes out through the next', async () => {
    const [first, second] = [new Recorder(), new Recorder()];
    first.refuse = fail(boom);
    const app = await setUp(first);
    await app.bus.publishAsync(new Placed(1), { id: 'a' });
    await eventually(() => app.errors().length);
    await app.link.close();
    afterTest((await bridge(app.bus, app.outbox.relay(second, { name: 'out' }), { send: [Placed] })).close);
    await emptied(app.database);
    expect(second.sent).toEqual([['a', 1]]);
    await expect(bridge(app.bus, app.outbox.relay(second, { name: 'out' }), { send: [Paid] })).rejects.toThrow(
      /Two durable handlers/,
    );
  });

  test('an event with local: false gets no row for local handlers, unless its filter keeps it here', async () => {
    const transport = new Recorder();
    const app = await setUp(transport, { send: [{ type: Placed, local: false, filter: ({ n }: any) => n > 0 }] });
    const calls = app.listen();
    await publishAll(app, [new Placed(0), new Placed(1)]);
    await app.outbox.drain();
    expect([calls, transport.sent.map(([, n]) => n)]).toEqual([[0], [1]]);
  });

  test('commands and arrivals pass straight through, and an arrival does not go back', async () => {
    const { port1, port2 } = new MessageChannel();
    afterTest(() => port1.close());
    const other = new EventAggregator();
    other.handle(Quote, () => 7);
    const there = heard(other, Placed);
    const [app, link] = await Promise.all([
      setUp(portTransport(port1), { send: [Quote, Placed], receive: [Placed] }),
      bridge(other, portTransport(port2), { send: [Placed], receive: [Quote, Placed] }),
    ]);
    afterTest(link.close);
    const calls = app.listen();
    expect(await app.outbox.transaction(() => app.bus.request(new Quote()))).toBe(7);
    other.publish(new Placed(1));
    await eventually(() => calls.length);
    await app.outbox.drain();
    expect([there.length, await rowCount(app.database), app.errors()]).toEqual([1, 0, []]);
  });

  describeWithNats('from JetStream', () => {
    const nats = natsServer();

    test('dedupeMs tells services apart, and gives a repeated arrival one effect', async () => {
      const prefix = newPrefix();
      const transportOf = async (service: string) =>
        jetStreamTransport(await nats.connect(), { prefix, service, backoffMs: 1 });
      const app = await replica(await newDatabase());
      const origins: string[] = [];
      app.listen({ dedupeMs: 60_000 }, (_, { service, id }) => origins.push(`${service} ${id}`));
      // Its first failure makes JetStream repeat the event.
      const arrivals: object[] = [];
      app.bus.subscribe(Placed, (event) => void (arrivals.push(event) === 1 && fail(boom)()));
      afterTest((await bridge(app.bus, await transportOf('warehouse'), { receive: [Placed] })).close);
      for (const service of ['shop', 'till']) {
        const bus = new EventAggregator();
        const link = await bridge(bus, await transportOf(service), { send: [Placed] });
        await bus.publishAsync(new Placed(), { id: '1' });
        await link.close();
      }
      await eventually(() => arrivals.length === 3);
      await app.outbox.drain();
      expect(origins.sort()).toEqual(['shop 1', 'till 1']);
    });
  });
});
