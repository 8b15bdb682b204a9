// A step that may die, and what undoes the order if it does.
import { singleton } from 'tsyringe';
import type { MessageContext } from 'tsyringe-event-aggregator';
import { DeadLettered, Durable } from 'tsyringe-event-aggregator/durable';
import { type Order, OrderPlaced } from './messages.js';
import { OrderBook } from './order-book.js';

export class CardDeclined extends Error {
  override readonly name = 'CardDeclined';
}

/** Stands in for your payment service. It declines the user `broke`. */
@singleton()
export class Bank {
  /** The bank takes money once for each `idempotencyKey`, however often it is asked. */
  collect({ user }: Order, _idempotencyKey: string): Promise<void> {
    return user === 'broke' ? Promise.reject(new CardDeclined('The card was declined.')) : Promise.resolve();
  }
}

const COLLECT = 'payments.collect';

@singleton()
export class Payments {
  constructor(
    private readonly bank: Bank,
    private readonly book: OrderBook,
  ) {}

  /** An outage of the bank is retried. A declined card is not. */
  @Durable(OrderPlaced, {
    name: COLLECT,
    key: ({ order }) => order.id,
    retryWhen: (error) => !(error instanceof CardDeclined),
    timeoutMs: 30_000,
  })
  async collect({ order }: OrderPlaced, { id }: MessageContext): Promise<void> {
    // An operator may replay the dead letter after the order was cancelled.
    if (!(await this.book.isCancelled(order.id))) await this.bank.collect(order, id!);
  }

  @Durable(DeadLettered, { name: 'payments.cancel-order', filter: ({ handler }) => handler === COLLECT })
  async cancelOrder({ key, error }: DeadLettered): Promise<void> {
    await this.book.cancel(Number(key), error);
    console.log(`Cancelled order ${key}: ${error}`);
  }
}
