import { type ReactNode, useRef } from 'react';
import { useBus, useRetained } from 'tsyringe-event-aggregator/react';
import { money, PRODUCTS } from '../catalog.js';
import { CartChanged, type CartLine, ChangeQuantity, CheckOut } from '../messages.js';

export function CartPanel(): ReactNode {
  const bus = useBus();
  const cart = useRetained(CartChanged);
  const panel = useRef<HTMLElement>(null);

  function change({ sku, quantity }: CartLine, by: number): void {
    // The button is about to go, and the keyboard's place would go with it.
    if (quantity + by === 0) panel.current?.focus();
    bus.requestSync(new ChangeQuantity(sku, by));
  }

  function checkOut(): void {
    // The dialog gives the focus back to where it was. On this button, a second Enter would check out again.
    panel.current?.focus({ preventScroll: true });
    void bus.request(new CheckOut());
  }

  return (
    <section className="cart" id="cart" aria-labelledby="cart-title" tabIndex={-1} ref={panel}>
      <h2 id="cart-title">Your cart</h2>
      {!cart?.count && <p className="empty">Nothing here yet.</p>}
      <ul>
        {cart?.lines.map((line) => {
          const { name } = PRODUCTS[line.sku];
          return (
            <li key={line.sku}>
              <span>{name}</span>
              <span className="stepper">
                <button aria-label={`One less ${name}`} onClick={() => change(line, -1)}>
                  −
                </button>
                {line.quantity}
                <button aria-label={`One more ${name}`} onClick={() => change(line, 1)}>
                  +
                </button>
              </span>
              <span className="amount">{money(line.totalCents)}</span>
            </li>
          );
        })}
      </ul>
      <p className="total">
        Total <span className="amount">{money(cart?.totalCents ?? 0)}</span>
      </p>
      <button className="primary" disabled={!cart?.count} onClick={checkOut}>
        Check out
      </button>
    </section>
  );
}
