import { injectable } from 'tsyringe';
import { EventAggregator, Subscribe } from 'tsyringe-event-aggregator';
import { GetPrice, GetStock, OrderPlaced } from '../../shop/messages.js';

export interface Offer {
  readonly sku: string;
  readonly cents: number;
  readonly left: number;
}

/** The product list's view model. */
@injectable()
export class ShelfModel {
  private offers: readonly Offer[] = [];
  private onChange?: () => void;

  constructor(private readonly bus: EventAggregator) {}

  @Subscribe(OrderPlaced)
  load(): void {
    const stock = Object.entries(this.bus.requestSync(new GetStock()));
    this.offers = stock.map(([sku, left]) => ({ sku, left, cents: this.bus.requestSync(new GetPrice(sku)) }));
    this.onChange?.();
  }

  readonly read = (): readonly Offer[] => this.offers;

  readonly watch = (onChange: () => void): (() => void) => {
    this.onChange = onChange;
    return () => (this.onChange = undefined);
  };
}
