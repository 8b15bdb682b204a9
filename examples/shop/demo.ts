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
  heading('1,000 dashboards are opened, and get 60 events a second');
  const dashboards = Array.from({ length: 1000 }, () => container.resolve(Dashboard));
  for (let frames = 0; frames < 30; frames++) await nextFrame(bus);
  console.log(`  ${await nextFrame(bus)} hear.`);

  heading('All but one are dropped without unsubscribing, and the events go on');
  dashboards.length = 1;
  const dropped = performance.now();
  while ((await nextFrame(bus)) > dashboards.length);
  const seconds = ((performance.now() - dropped) / 1000).toFixed(1);
  console.log(`  After ${seconds} s, with reclaim, only ${await nextFrame(bus)} hears.`);
  await order(shop, 'ada', '{"sku":"tea","quantity":3}');
  console.log(`  The dashboard that was kept shows ${dashboards[0].sold} sold.`);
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
