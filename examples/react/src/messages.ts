// All that the components know of each other.
import { Command } from 'tsyringe-event-aggregator';

export interface CartLine {
  readonly sku: string;
  readonly quantity: number;
  readonly totalCents: number;
}

/** Puts more of a product in the cart, or with a negative number takes some out. */
export class ChangeQuantity extends Command {
  constructor(
    readonly sku: string,
    readonly by: number,
  ) {
    super();
  }
}

/** Asks the customer, and orders each line of the cart. A line that fails stays in it. */
export class CheckOut extends Command {}

/** Retained, so that a component that mounts later still sees the cart. */
export class CartChanged {
  readonly count: number;
  readonly totalCents: number;

  constructor(readonly lines: readonly CartLine[]) {
    this.count = lines.reduce((sum, line) => sum + line.quantity, 0);
    this.totalCents = lines.reduce((sum, line) => sum + line.totalCents, 0);
  }
}

/** The reply is whether the customer agreed. */
export class Confirm extends Command<boolean> {
  constructor(
    readonly question: string,
    readonly detail: string,
  ) {
    super();
  }
}

export class Toast {
  constructor(
    readonly text: string,
    readonly tone: 'good' | 'bad' = 'good',
  ) {}
}
