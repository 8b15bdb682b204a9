import { Command } from 'tsyringe-event-aggregator';

export interface Order {
  readonly id: string;
  readonly user: string;
  readonly cents: number;
}

export class PlaceOrder extends Command<Order> {
  constructor(
    readonly user: string,
    readonly cents: number,
  ) {
    super();
  }
}

export class ListOrders extends Command<Order[]> {
  constructor(readonly user: string) {
    super();
  }
}

/** Asks which events the current request has caused. */
export class GetTrail extends Command<string[]> {}

export class OrderPlaced {
  constructor(readonly order: Order) {}
}

export class CardCharged {
  constructor(readonly order: Order) {}
}

export class Forbidden extends Error {
  override readonly name = 'Forbidden';
  readonly statusCode = 403;
}
