import { Message } from 'tsyringe-event-aggregator/remote';

@Message('shop.order-placed')
export class OrderPlaced {
  constructor(readonly order: string) {}
}

@Message('shop.payment-received')
export class PaymentReceived {
  constructor(readonly order: string) {}
}

@Message('shop.payment-overdue')
export class PaymentOverdue {
  constructor(readonly order: string) {}
}
