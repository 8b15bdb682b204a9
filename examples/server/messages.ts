import { Command, Message } from 'tsyringe-event-aggregator';

export interface Order {
  readonly id: number;
  readonly user: string;
  readonly cents: number;
  /** The client's own name for the order, so that sending it again charges nothing. */
  readonly reference: string;
}

export class PlaceOrder extends Command<Order> {
  constructor(
    readonly user: string,
    readonly cents: number,
    readonly reference: string,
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

@Message('shop.order-placed')
export class OrderPlaced {
  constructor(readonly order: Order) {}
}

@Message('shop.report-due')
export class ReportDue {}

export class CardCharged {
  constructor(readonly order: Order) {}
}

export class Forbidden extends Error {
  override readonly name = 'Forbidden';
  readonly statusCode = 403;
}

export class Conflict extends Error {
  override readonly name = 'Conflict';
  readonly statusCode = 409;
}
