// An addition to the shop with two faults to find: a slow handler, and an event that nobody hears.
import { setTimeout as delay } from 'node:timers/promises';
import { singleton } from 'tsyringe';
import { EventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { OrderPlaced } from '../shop/messages.js';

const MS_FOR_A_LINE = 8;
const LARGE_ORDER = 10;

export class LargeOrderInvoiced {
  constructor(readonly orderId: string) {}
}

@singleton()
export class Invoices {
  constructor(private readonly bus: EventAggregator) {}

  @Subscribe(OrderPlaced)
  async render({ orderId, quantity }: OrderPlaced): Promise<void> {
    await delay(quantity * MS_FOR_A_LINE);
    if (quantity >= LARGE_ORDER) this.bus.publish(new LargeOrderInvoiced(orderId));
  }
}
