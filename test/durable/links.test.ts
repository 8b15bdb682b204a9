import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { bridge, type Packet, type Transport, webSocketTransport } from 'tsyringe-event-aggregator/remote';
import { WebSocket, WebSocketServer } from 'ws';
import { deferred, rejection, turn, until } from '../support/async.js';
import { fail } from '../support/bus.js';
import { emptied, Paid, Placed, replica, rowCount } from './app.js';
import { afterTest, describeEachStore, sql } from './databases.js';

/** A transport that notes the `n` of each event, once `take` has let it. */
function recorder(take: () => unknown = () => {}) {
  const sent: number[] = [];
  const publish = async ({ payload }: Packet) => void (await take(), sent.push(JSON.parse(payload).data.n));
  const done = async () => undefined;
  const transport: Transport = { open: async () => ({ publish, request: done, stopReceiving: done, close: done }) };
  return { sent, transport };
}

describeEachStore((newDatabase) => {
  async function setUp(take?: () => unknown) {
    const database = await newDatabase();
    const app = await replica(database, { types: [Paid] });
    const { sent, transport } = recorder(take);
    const link = await bridge(app.bus, transport, { send: [Paid] });
    afterTest(link.close);
    return { ...app, database, link, sent };
  }

  test('an event crosses a link after its transaction has committed, and never after a rollback', async () => {
    const { bus, outbox, sent } = await setUp();
    await rejection(outbox.transaction(() => bus.publishAsync(new Paid(1)).then(fail('rollback'))));
    await outbox.transaction(async (tx) => {
      await bus.publishAsync(new Paid(2));
      await sql(tx, 'savepoint a');
      await bus.publishAsync(new Paid(3));
      await sql(tx, 'rollback to savepoint a');
      await turn();
      expect(sent).toEqual([]);
    });
    await turn();
    expect(sent).toEqual([2]);
  });

  describe.each([
    ['a transactional handler', true, false],
    ['a handler that opens a transaction', false, true],
    ['a handler without a transaction', false, false],
  ])('the event of %s', (_, transactional, opens) => {
    async function run(take: () => unknown) {
      const app = await setUp(take);
      const publish = () => app.bus.publish(new Paid(7));
      const calls = app.listen({ transactional }, () => (opens ? app.outbox.transaction(publish) : publish()));
      await app.bus.publishAsync(new Placed(1));
      return { ...app, calls };
    }

    test('crosses before the acknowledgement', async () => {
      const [offered, taken] = [deferred(), deferred()];
      const { database, sent, calls } = await run(() => (offered.resolve(), taken.promise));
      await offered.promise;
      // Time enough for an acknowledgement that does not wait.
      for (let round = 0; round < 20; round++) expect(await turn().then(() => rowCount(database))).toBe(1);
      taken.resolve();
      await emptied(database);
      expect([sent, calls]).toEqual([[7], [1]]);
    });

    test('fails the attempt if it cannot cross', async () => {
      let offers = 0;
      const { database, sent, calls } = await run(() => offers++ || fail(new Error('down'))());
      await emptied(database);
      expect([sent, calls]).toEqual([[7], [1, 1]]);
    });
  });

  test('a delayed event that cannot cross stays stored, and is published again', async () => {
    let offers = 0;
    const { outbox, database, sent } = await setUp(() => offers++ || fail(new Error('down'))());
    await outbox.publishLater(new Paid(7), { delayMs: 0 });
    await emptied(database);
    expect([sent, offers]).toEqual([[7], 2]);
  });

  test('what a transactional handler sent in a failed attempt, or took back, does not cross', async () => {
    const { bus, outbox, listen, database, sent } = await setUp();
    listen({ transactional: true }, async (_, { attempt }) => {
      bus.publish(new Paid(attempt));
      if (attempt === 1) throw new Error('once');
      await sql(outbox.current(), 'savepoint a');
      bus.publish(new Paid(9));
      await sql(outbox.current(), 'rollback to savepoint a');
    });
    await bus.publishAsync(new Placed());
    await emptied(database);
    expect(sent).toEqual([2]);
  });

  test('the documented order of shutdown loses nothing of a request that is under way', async () => {
    const { container, bus, outbox, link, listen, sent, failures } = await setUp(turn);
    const [entered, proceed, handling] = [deferred(), deferred(), deferred()];
    listen({}, async ({ n }) => (handling.resolve(), await turn(), bus.publish(new Paid(n))));
    async function serve(response: ServerResponse) {
      entered.resolve();
      await proceed.promise;
      await outbox.transaction(() => [new Placed(1), new Paid(2)].forEach((event) => bus.publish(event)));
      await handling.promise;
      bus.enqueue(new Paid(3));
      response.setHeader('connection', 'close').end('done');
    }
    const server = createServer((_, response) => void serve(response));
    const pages: Awaited<ReturnType<typeof bridge>>[] = [];
    new WebSocketServer({ server }).on('connection', (socket) => {
      void bridge(bus, webSocketTransport(socket), { send: [Paid] }).then((page) => pages.push(page));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    const pageClosed = once(new WebSocket(`ws://${address}`), 'close');
    const answer = fetch(`http://${address}`).then((response) => response.text());
    await Promise.all([entered.promise, until(() => pages.length)]);

    const stopped = once(server.close(), 'close');
    await Promise.all(pages.map(({ close }) => close()));
    proceed.resolve();
    await stopped;
    await link.stopReceiving();
    await bus.drain();
    await outbox.close();
    await link.close();
    await container.dispose();
    expect([await answer, sent.sort(), (await pageClosed)[0], failures]).toEqual(['done', [1, 2, 3], 1000, []]);
  });
});
