// The shop under light traffic, with the inspector on.
import 'reflect-metadata';
import { setTimeout as delay } from 'node:timers/promises';
import { container } from 'tsyringe';
import { serveInspector } from 'tsyringe-event-aggregator/node';
import { startShop } from '../shop/app.js';
import { Invoices } from './invoices.js';

const PAUSE_MS = 600;
/** Each is a customer, a product and a quantity. The mail to "nobody" fails, and the shop has only two teapots. */
const ORDERS = [
  ['ada', 'tea', 2],
  ['nobody', 'tea', 14],
  ['bob', 'tea', 1],
  ['eve', 'tea', 3],
  ['bob', 'teapot', 3],
  ['ada', 'tea', 1],
  ['eve', 'tea', 30],
  ['bob', 'tea', 2],
] as const;

async function main(): Promise<void> {
  const shop = await startShop();
  container.resolve(Invoices);
  const inspector = await serveInspector(shop.bus, { payloads: true });

  let stopping = false;
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => (stopping = true));
  try {
    for (let count = 0; !stopping; count++) {
      // Again in each round, since the shop's own log scrolls it away.
      if (count % ORDERS.length === 0) console.log(`\nThe inspector is at ${inspector.url} (Ctrl+C stops it)\n`);
      const [user, sku, quantity] = ORDERS[count % ORDERS.length];
      const order = { method: 'POST', headers: { 'x-user': user }, body: JSON.stringify({ sku, quantity }) };
      await (await fetch(`${shop.url}/orders`, order)).text();
      if (count % 3 === 0) await (await fetch(`${shop.url}/stock`)).text();
      await delay(PAUSE_MS);
    }
  } finally {
    await inspector.close();
    await shop.stop();
  }
}

main().catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});
