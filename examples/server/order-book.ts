import { count, eq, isNull, sum } from 'drizzle-orm';
import { inject, singleton } from 'tsyringe';
import { cancellations, DATABASE, type Database, orders } from './database.js';

/** The queries of the background work. Its unit tests put a fake in this one's place. */
@singleton()
export class OrderBook {
  constructor(@inject(DATABASE) private readonly db: Database) {}

  /** A second call changes nothing, so a handler may repeat it. */
  async cancel(id: number, reason: string): Promise<void> {
    await this.db.insert(cancellations).values({ id, reason }).onConflictDoNothing();
  }

  async isCancelled(id: number): Promise<boolean> {
    return (await this.db.$count(cancellations, eq(cancellations.id, id))) > 0;
  }

  async totals(): Promise<{ orders: number; cents: number }> {
    const [totals] = await this.db
      .select({ orders: count(), cents: sum(orders.cents) })
      .from(orders)
      .leftJoin(cancellations, eq(cancellations.id, orders.id))
      .where(isNull(cancellations.id));
    return { orders: totals.orders, cents: Number(totals.cents) };
  }
}
