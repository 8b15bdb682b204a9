import { inject, type InjectionToken, singleton } from 'tsyringe';
import { EventAggregator, Handle } from 'tsyringe-event-aggregator';
import { GetPrice, PlaceOrder } from '../../shop/messages.js';
import type { openScope, RequestInfo } from '../../shop/request-scope.js';
import { money, PRODUCTS } from './catalog.js';
import { CartChanged, type CartLine, ChangeQuantity, CheckOut, Confirm, Toast } from './messages.js';

type OpenScope = (request: RequestInfo) => ReturnType<typeof openScope>;

export const OPEN_SCOPE: InjectionToken<OpenScope> = Symbol('open scope');

/** An ordinary service, which knows nothing of React. */
@singleton()
export class Cart {
  private readonly lines = new Map<string, CartLine>();
  private orders = 0;

  constructor(
    private readonly bus: EventAggregator,
    @inject(OPEN_SCOPE) private readonly openScope: OpenScope,
  ) {}

  @Handle(ChangeQuantity)
  change({ sku, by }: ChangeQuantity): void {
    const quantity = (this.lines.get(sku)?.quantity ?? 0) + by;
    const totalCents = quantity * this.bus.requestSync(new GetPrice(sku));
    if (quantity > 0) this.lines.set(sku, { sku, quantity, totalCents });
    else this.lines.delete(sku);
    this.bus.publish(new CartChanged([...this.lines.values()]), { retain: true });
  }

  // One at a time, so that a double click orders nothing twice.
  @Handle(CheckOut, { concurrency: 1 })
  async checkOut(): Promise<void> {
    const cart = this.bus.retained(CartChanged);
    if (!cart?.count) return;
    const detail = `A pretend card will be charged ${money(cart.totalCents)}.`;
    if (!(await this.bus.request(new Confirm('Place this order?', detail)))) return;
    for (const line of cart.lines) await this.order(line);
  }

  /** Each order has a scope, as each request has on the shop's server. */
  private async order({ sku, quantity }: CartLine): Promise<void> {
    const scope = this.openScope({ id: String(++this.orders), user: 'guest' });
    try {
      await scope.bus.request(new PlaceOrder(sku, quantity));
      this.bus.requestSync(new ChangeQuantity(sku, -quantity));
      this.bus.publish(new Toast(`Ordered ${quantity} × ${PRODUCTS[sku].name}.`));
    } catch (error) {
      this.bus.publish(new Toast((error as Error).message, 'bad'));
    } finally {
      await scope.container.dispose();
    }
  }
}
