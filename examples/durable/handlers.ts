import { setTimeout as sleep } from 'node:timers/promises';
import { injectable } from 'tsyringe';
import { Durable } from 'tsyringe-event-aggregator/durable';
import { Database } from './database.js';
import { OrderPlaced, PaymentOverdue, PaymentReceived } from './messages.js';

@injectable()
export class Confirmations {
  constructor(private readonly db: Database) {}

  @Durable(OrderPlaced, { name: 'orders.confirm', transactional: true, concurrency: 1 })
  async confirm({ order }: OrderPlaced): Promise<void> {
    await this.db.query('insert into example_confirmations values (?)', order);
    console.log(`  confirming ${order}`);
    // Slow, so that the kill comes between its write and its commit.
    await sleep(100);
  }
}

/** A process manager: it cancels an order that is not paid in time. */
@injectable()
export class Payments {
  constructor(private readonly db: Database) {}

  @Durable([OrderPlaced, PaymentReceived, PaymentOverdue], {
    name: 'orders.payment',
    key: (event) => event.order,
    transactional: true,
  })
  async advance(event: OrderPlaced | PaymentReceived | PaymentOverdue): Promise<void> {
    const { order } = event;
    if (event instanceof OrderPlaced) {
      await this.db.query("insert into example_payments values (?, 'awaited')", order);
      await this.db.outbox.publishLater(new PaymentOverdue(order), { id: order, delayMs: 3000 });
      return;
    }
    // Only OrderPlaced starts a process. A time-out that comes after the end finds nothing to change.
    const state = event instanceof PaymentReceived ? 'paid' : 'cancelled';
    await this.db.query("update example_payments set state = ? where id = ? and state = 'awaited'", state, order);
    await this.db.outbox.cancel(PaymentOverdue, order);
  }
}
