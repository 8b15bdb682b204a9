import { type ReactNode, useEffect, useSyncExternalStore } from 'react';
import { useBus, useViewModel } from 'tsyringe-event-aggregator/react';
import { money, PRODUCTS } from '../catalog.js';
import { ChangeQuantity, Toast } from '../messages.js';
import { type Offer, ShelfModel } from '../shelf-model.js';
import { Picture } from './picture.js';

export function ProductList(): ReactNode {
  const shelf = useViewModel(ShelfModel);
  const offers = useSyncExternalStore(shelf.watch, shelf.read);
  useEffect(() => shelf.load(), [shelf]);

  return (
    <ul className="shelf" aria-label="Products">
      {offers.map((offer) => (
        <Product key={offer.sku} {...offer} />
      ))}
    </ul>
  );
}

function Product({ sku, cents, left }: Offer): ReactNode {
  const bus = useBus();
  const { name, blurb } = PRODUCTS[sku];

  function add(): void {
    bus.requestSync(new ChangeQuantity(sku, 1));
    bus.publish(new Toast(`${name} is in your cart.`));
  }

  return (
    <li className="product">
      <Picture sku={sku} />
      <div className="about">
        <h2>{name}</h2>
        <p>{blurb}</p>
        <p className="offer">
          <span className="amount">{money(cents)}</span>
          <span className={left < 5 ? 'stock low' : 'stock'}>
            {left === 0 ? 'Sold out' : left > 100 ? 'In stock' : `${left} left`}
          </span>
        </p>
        <button aria-label={`Add to cart: ${name}`} disabled={left === 0} onClick={add}>
          Add to cart
        </button>
      </div>
    </li>
  );
}
