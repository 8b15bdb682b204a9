// The composition root: the only file that knows every module.
import 'reflect-metadata';
import { container } from 'tsyringe';
import { type EventAggregator, registerEventAggregator } from 'tsyringe-event-aggregator';
import { Audit } from './modules/audit.js';
import { Mail } from './modules/mail.js';
import { Orders } from './modules/orders.js';
import { Payment } from './modules/payment.js';
import { Pricing } from './modules/pricing.js';
import { Stock } from './modules/stock.js';
import { listen } from './server.js';

export interface Shop {
  readonly url: string;
  readonly bus: EventAggregator;
  /** Takes no more requests, finishes the work that was accepted, and disposes the container. */
  stop(): Promise<void>;
}

/** Starts the shop on loopback. Port 0 picks a free one. */
export async function startShop(port = 0): Promise<Shop> {
  const bus = registerEventAggregator(container, { subscribers: [Orders, Pricing, Stock, Payment, Mail, Audit] });
  const server = await listen(container, port);

  async function stop(): Promise<void> {
    try {
      await server.close();
      await bus.drain({ timeoutMs: 10_000 });
    } finally {
      await container.dispose();
    }
  }

  return { url: server.url, bus, stop };
}
