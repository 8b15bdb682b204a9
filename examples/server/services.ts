// Singletons. They hold the root's bus, and know nothing of requests.
import { setTimeout as delay } from 'node:timers/promises';
import { and, eq, notInArray } from 'drizzle-orm';
import { inject, singleton } from 'tsyringe';
import { EventAggregator, Handle, type MessageContext, Subscribe } from 'tsyringe-event-aggregator';
import { Durable, type Outbox } from 'tsyringe-event-aggregator/durable';
import { cancellations, charges, DATABASE, type Database, orders, OUTBOX, type Transaction } from './database.js';
import { CardCharged, Conflict, ListOrders, type Order, OrderPlaced, PlaceOrder } from './messages.js';

@singleton()
export class Orders {
  constructor(
    private readonly bus: EventAggregator,
    @inject(DATABASE) private readonly db: Database,
  ) {}

  /** Drizzle's own transaction: the adapter stores the events in it. */
  @Handle(PlaceOrder)
  place({ user, cents, reference }: PlaceOrder): Promise<Order> {
    return this.db.transaction(async (tx) => {
      const [order] = await tx.insert(orders).values({ user, cents, reference }).returning();
      await this.bus.publishAsync(new OrderPlaced(order), { stopOnError: true });
      return order;
    });
  }

  @Handle(ListOrders)
  async list({ user }: ListOrders): Promise<Order[]> {
    const isOpen = notInArray(orders.id, this.db.select({ id: cancellations.id }).from(cancellations));
    return this.db
      .select()
      .from(orders)
      .where(and(eq(orders.user, user), isOpen))
      .orderBy(orders.id);
  }
}

@singleton()
export class Billing {
  constructor(
    private readonly bus: EventAggregator,
    @inject(OUTBOX) private readonly outbox: Outbox<Transaction>,
  ) {}

  /** An ordinary handler runs inside the sender's transaction, so its failure rolls the order back. */
  @Subscribe(OrderPlaced)
  async charge({ order }: OrderPlaced): Promise<void> {
    const { user, reference, cents } = order;
    const tx = this.outbox.current()!;
    const { rowCount } = await tx.insert(charges).values({ user, reference, cents }).onConflictDoNothing();
    if (!rowCount) throw new Conflict(`${user} has paid for '${reference}' already.`);
    await this.bus.publishAsync(new CardCharged(order), { stopOnError: true });
  }
}

@singleton()
export class Mail {
  /** It runs after the commit, is retried, and survives a restart. Each user's mails go out in order. */
  @Durable(OrderPlaced, { name: 'mail.confirm', key: ({ order }) => order.user, timeoutMs: 30_000 })
  async confirm({ order }: OrderPlaced, { metadata, signal }: MessageContext): Promise<void> {
    await delay(50, undefined, { signal }); // Your mail service.
    console.log(`Request ${metadata.correlationId} of ${metadata.user}: mailed order ${order.id} to ${order.user}`);
  }
}
