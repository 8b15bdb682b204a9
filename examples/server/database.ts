import { setTimeout as delay } from 'node:timers/promises';
import { singleton } from 'tsyringe';
import type { Order } from './messages.js';

/** Stands in for your database, in memory. All that the rest needs of it is a `transaction` that rejects on a rollback. */
@singleton()
export class Database {
  private readonly orders: Order[] = [];

  async transaction<T>(work: (insert: (order: Order) => void) => Promise<T>): Promise<T> {
    const inserted: Order[] = [];
    // As a round trip would, the waits let other requests run in between.
    await delay(2);
    const result = await work((order) => inserted.push(order));
    await delay(2);
    this.orders.push(...inserted);
    return result;
  }

  ordersOf(user: string): Order[] {
    return this.orders.filter((order) => order.user === user);
  }
}
