import type { ReactNode } from 'react';
import { useRetained } from 'tsyringe-event-aggregator/react';
import { CartChanged } from '../messages.js';

export function CartBadge(): ReactNode {
  const count = useRetained(CartChanged)?.count ?? 0;
  return (
    <a className="badge" href="#cart">
      Cart <b>{count}</b>
    </a>
  );
}
