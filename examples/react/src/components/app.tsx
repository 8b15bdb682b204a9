import type { ReactNode } from 'react';
import { CartBadge } from './cart-badge.js';
import { CartPanel } from './cart-panel.js';
import { ConfirmDialog } from './confirm-dialog.js';
import { Inspector } from './inspector.js';
import { ProductList } from './product-list.js';
import { Toasts } from './toasts.js';

/** Only the layout: it passes no props, and holds no state. */
export function App(): ReactNode {
  return (
    <>
      <header className="top">
        <div className="page">
          <span className="brand">The Tea Shop</span>
          <CartBadge />
        </div>
      </header>
      <main className="page">
        <div className="intro">
          <h1>Put the kettle on.</h1>
          <p>The shelf, the cart, the toasts and the dialog have never met. They talk only through the bus.</p>
        </div>
        <ProductList />
        <CartPanel />
        <Inspector />
      </main>
      <Toasts />
      <ConfirmDialog />
    </>
  );
}
