// The composition root: the console shop's modules, a cart, and React.
import 'reflect-metadata';
import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { container } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { BusProvider } from 'tsyringe-event-aggregator/react';
import { Audit } from '../../shop/modules/audit.js';
import { Mail } from '../../shop/modules/mail.js';
import { Orders } from '../../shop/modules/orders.js';
import { Payment } from '../../shop/modules/payment.js';
import { Pricing } from '../../shop/modules/pricing.js';
import { Stock } from '../../shop/modules/stock.js';
import { openScope } from '../../shop/request-scope.js';
import { Cart, OPEN_SCOPE } from './cart.js';
import { App } from './components/app.js';
import { dropStrayTaps } from './double-taps.js';

dropStrayTaps();

container.register(OPEN_SCOPE, { useValue: (request) => openScope(container, request) });

registerEventAggregator(container, { subscribers: [Cart, Orders, Pricing, Stock, Payment, Mail, Audit] });

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <BusProvider container={container}>
      <App />
    </BusProvider>
  </StrictMode>,
);
