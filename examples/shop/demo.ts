// A tour of the shop, as a client sees it.
import { setTimeout as delay } from 'node:timers/promises';
import { container, injectable } from 'tsyringe';
import { type EventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import type { Shop } from './app.js';
import { OrderPlaced } from './messages.js';

/** Asks the dashboards to draw, and counts those that did. */
class Frame {
  drawn = 0;
}

/** A view. It is not listed: it subscribes when it is resolved, and hears for as long as it lives. */
@injectable()
class Dashboard {
  sold = 0;

  @Subscribe(OrderPlaced)
  count({ quantity }: OrderPlaced): void {
    this.sold += quantity;
  }

  @Subscribe(Frame)
  draw(frame: Frame): void {
    frame.drawn++;
  }
}

export async function runDemo(shop: Shop): Promise<void> {
  heading('An order: three commands with typed replies, then a queued event');
  await order(shop, 'ada', '{"sku":"tea","quantity":2}');

  heading('Stock vetoes an order, so no payment is taken');
  await order(shop, 'bob', '{"sku":"teapot","quantity":3}');

  heading('A payment is declined, and an event gives the stock back');
  await order(shop, 'bob', '{"sku":"cup","quantity":50}');

  heading('The mail fails, which harms neither the order nor the audit');
  await order(shop, 'nobody', '{"sku":"cup","quantity":1}');

  heading('A malformed request reaches no handler');
  await order(shop, 'eve', '{"sku":"tea","quantity":"lots"}');
}

export async function dropDashboards(shop: Shop): Promise<void> {
  const { bus } = shop;
  heading('Dashboards are opened, and dropped without unsubscribing, under 60 events a second');
  const kept = container.resolve(Dashboard);
  let [dropped, hearing, most] = [0, 0, 0];
  while (dropped < 1000 || hearing > 100) {
    for (const end = dropped + 20; dropped < end; dropped++) container.resolve(Dashboard);
    hearing = (await nextFrame(bus)) - 1;
    most = Math.max(most, hearing);
  }
  console.log(
    `  Of ${dropped} dropped dashboards, ${dropped - hearing} have fallen silent. At most ${most} heard at once.`,
  );
  await order(shop, 'ada', '{"sku":"tea","quantity":3}');
  console.log(`  The dashboard that was kept shows ${kept.sold} sold.`);
}

async function nextFrame(bus: EventAggregator): Promise<number> {
  await delay(1000 / 60);
  const frame = new Frame();
  bus.publish(frame);
  return frame.drawn;
}

function heading(text: string): void {
  console.log(`\n${text}`);
}

async function order({ url, bus }: Shop, user: string, body: string): Promise<void> {
  console.log(`  POST /orders ${body} as ${user}`);
  const response = await fetch(`${url}/orders`, { method: 'POST', headers: { 'x-user': user }, body });
  console.log(`  ${response.status} ${(await response.text()).trim()}`);
  await bus.drain();
}
