import { drizzle } from 'drizzle-orm/node-postgres';
import { openOutbox, postgresStore } from 'tsyringe-event-aggregator/durable';
import { drizzleAdapter } from 'tsyringe-event-aggregator/durable/drizzle';
import { bridge, type Packet, type Receiver } from 'tsyringe-event-aggregator/remote';
import { until } from '../support/async.js';
import { heard, later, rootOf, scopeOf } from '../support/bus.js';
import { Paid, Placed, replica, rowCount, storeOf } from './app.js';
import { afterTest, describeWithPostgres, newSqlite, type TestDatabase } from './databases.js';

const REFUSED = /Placed was refused.*'h'.*outbox is closed.*before outbox\.close\(\)/;

/** Has the database record a handler of another process. */
async function recordHandler(database: TestDatabase) {
  const other = await replica(database, { consume: false });
  other.listen();
  await other.outbox.drain();
  await other.outbox.close();
}

async function closed(where = 'another process') {
  const database = newSqlite();
  if (where !== 'this process') await recordHandler(database);
  const app = await replica(database, { consume: false });
  if (where === 'this process') app.listen();
  await app.outbox.close();
  return { ...app, database };
}

test.each(['this process', 'another process'])(
  'after close, an event for a durable handler of %s is refused at its sender, and no other is',
  async (where) => {
    const { bus, container, errors } = await closed(where);
    const [placed, paid] = [heard(bus, Placed), heard(bus, Paid)];
    bus.use({ send: later });
    for (const sender of [bus, scopeOf(container).bus]) {
      expect(() => sender.publish(new Placed())).toThrow(REFUSED);
      expect(() => sender.enqueue(new Placed())).toThrow(REFUSED);
      await expect(sender.publishAsync(new Placed())).rejects.toThrow(REFUSED);
    }
    await bus.publishAsync(new Paid());
    await bus.publishAsync(new Placed(1), { channel: 'other' });
    expect([placed.length, paid.length, errors()]).toEqual([0, 1, []]);
  },
);

test('the refusal lasts until another outbox has opened on the bus', async () => {
  const { bus, database } = await closed();
  await expect(openOutbox(bus, storeOf(newSqlite()), { migrate: false })).rejects.toThrow(/missing/);
  const opening = openOutbox(bus, storeOf(database), { consume: false });
  afterTest(async () => (await opening).close());
  expect(() => bus.publish(new Placed())).toThrow(REFUSED);
  const outbox = await opening;
  await bus.publishAsync(new Placed());
  expect(await rowCount(database)).toBe(1);
  await outbox.close();
  expect(() => bus.publish(new Placed())).toThrow(REFUSED);
});

test('an arrival that a closed outbox cannot store is not acknowledged', async () => {
  const packets: Packet[] = [];
  const done = async () => undefined;
  const publish = async (packet: Packet) => void packets.push(packet);
  const endpoint = { publish, request: done, stopReceiving: done, close: done };
  const sender = rootOf().bus;
  afterTest((await bridge(sender, { open: async () => endpoint }, { send: [Placed] })).close);
  sender.publish(new Placed());
  await until(() => packets.length);

  const { bus, errors } = await closed('this process');
  let receiver!: Receiver;
  const transport = { durable: true, open: async (given: Receiver) => ((receiver = given), endpoint) };
  afterTest((await bridge(bus, transport, { receive: [Placed] })).close);
  expect(await receiver.event(packets[0].name, packets[0].payload)).toMatchObject({ status: 'failed' });
  expect(errors()).toEqual([expect.stringMatching(REFUSED)]);
});

describeWithPostgres('after close', (newDatabase) => {
  test("an ORM's transaction does not commit without its event", async () => {
    const database = await newDatabase();
    await recordHandler(database);
    await database.sql('create table orders (n integer)');
    const [{ bus }, pool] = [rootOf(), database.connect()];
    const db = drizzle(pool);
    await (await openOutbox(bus, postgresStore(pool, { schema: database.name, adapter: drizzleAdapter(db) }))).close();
    const late = db.transaction(async (tx) => {
      await tx.execute('insert into orders values (1)');
      bus.publish(new Placed());
    });
    await expect(late).rejects.toThrow(REFUSED);
    expect(await rowCount(database, 'orders')).toBe(0);
  });
});
