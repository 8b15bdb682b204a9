// Singletons. They hold the root's bus, and know nothing of requests.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { singleton } from 'tsyringe';
import { EventAggregator, Handle, type MessageContext, retry, Subscribe } from 'tsyringe-event-aggregator';
import { afterCommit, unitOfWork } from 'tsyringe-event-aggregator/node';
import { Database } from './database.js';
import { CardCharged, ListOrders, type Order, OrderPlaced, PlaceOrder } from './messages.js';

@singleton()
export class Orders {
  constructor(
    private readonly bus: EventAggregator,
    private readonly database: Database,
  ) {}

  @Handle(PlaceOrder)
  place({ user, cents }: PlaceOrder): Promise<Order> {
    return unitOfWork(() =>
      this.database.transaction(async (insert) => {
        const order = { id: randomUUID(), user, cents };
        insert(order);
        await this.bus.publishAsync(new OrderPlaced(order), { stopOnError: true });
        return order;
      }),
    );
  }

  @Handle(ListOrders)
  list({ user }: ListOrders): Order[] {
    return this.database.ordersOf(user);
  }
}

@singleton()
export class Billing {
  constructor(private readonly bus: EventAggregator) {}

  /** Runs inside the transaction, so a veto of the charge rolls the order back. */
  @Subscribe(OrderPlaced)
  charge({ order }: OrderPlaced): Promise<void> {
    return this.bus.publishAsync(new CardCharged(order), { stopOnError: true });
  }
}

@singleton()
export class Mail {
  /** A mail cannot be rolled back, so it waits for the commit. Each user's mails go out in order. */
  @Subscribe(OrderPlaced, { schedule: afterCommit, key: ({ order }) => order.user, use: [retry()] })
  async confirm({ order }: OrderPlaced, { metadata, signal }: MessageContext): Promise<void> {
    await delay(50, undefined, { signal }); // Your mail service.
    console.log(`Request ${metadata.correlationId} of ${metadata.user}: mailed order ${order.id} to ${order.user}`);
  }
}
