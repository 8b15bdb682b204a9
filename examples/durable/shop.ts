// The shop. It places the orders that are still missing, waits for its handlers, and says what became of each.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { container } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { Database } from './database.js';
import { Confirmations, Payments } from './handlers.js';
import { OrderPlaced, PaymentReceived } from './messages.js';

const TABLES = {
  example_orders: 'id text primary key',
  example_confirmations: 'id text',
  example_payments: 'id text primary key, state text',
};

async function run(address: string, batch: string): Promise<void> {
  const bus = registerEventAggregator(container, { subscribers: [Confirmations, Payments] });
  const db = await Database.open(bus, address);
  container.registerInstance(Database, db);
  for (const [table, columns] of Object.entries(TABLES))
    await db.query(`create table if not exists ${table} (${columns})`);

  const orders = [1, 2, 3, 4, 5, 6].map((n) => `${batch}-${n}`);
  const [unpaid, declined] = [orders[1], orders[4]];
  for (const order of orders) {
    if ((await db.query('select 1 from example_orders where id = ?', order)).length) continue;
    try {
      await db.outbox.transaction(async () => {
        await db.query('insert into example_orders values (?)', order);
        bus.publish(new OrderPlaced(order));
        if (order === declined) throw new Error('the card was declined');
        if (order !== unpaid) bus.publish(new PaymentReceived(order));
      });
      console.log(`  placed ${order}`);
    } catch (error) {
      console.log(`  rolled back ${order}: ${(error as Error).message}`);
    }
  }

  // Not `drain`, which does not wait for a time-out that is still to come.
  while ((await db.outbox.status()).some(({ waiting }) => waiting)) await sleep(100);
  for (const order of orders) {
    const confirmations = await db.query('select 1 from example_confirmations where id = ?', order);
    const [payment] = await db.query<{ state: string }>('select state from example_payments where id = ?', order);
    console.log(`${order}: confirmations ${confirmations.length}, ${payment?.state ?? 'never placed'}`);
  }
  await bus.drain();
  await db.close();
}

run(process.env.SHOP_DATABASE!, process.argv[2]).catch((error) => {
  console.error(error);
  process.exit(1);
});
