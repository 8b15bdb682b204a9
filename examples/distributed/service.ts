// One process of the shop. The modules are those of ../shop, unchanged: only this wiring knows of NATS.
import 'reflect-metadata';
import { once } from 'node:events';
import { connect } from '@nats-io/transport-node';
import { container, type InjectionToken } from 'tsyringe';
import { registerEventAggregator } from 'tsyringe-event-aggregator';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { bridge, type BridgeOptions } from 'tsyringe-event-aggregator/remote';
import {
  GetPrice,
  GetStock,
  OrderCancelled,
  OrderPlaced,
  OutOfStock,
  PaymentDeclined,
  ReserveStock,
  TakePayment,
  UnknownProduct,
} from '../shop/messages.js';
import { Audit } from '../shop/modules/audit.js';
import { Mail } from '../shop/modules/mail.js';
import { Orders } from '../shop/modules/orders.js';
import { Payment } from '../shop/modules/payment.js';
import { Pricing } from '../shop/modules/pricing.js';
import { Stock } from '../shop/modules/stock.js';
import { listen } from '../shop/server.js';

const commands = [GetPrice, GetStock, ReserveStock, TakePayment];
const types = [OutOfStock, PaymentDeclined, UnknownProduct];

const SERVICES: Record<string, BridgeOptions & { subscribers: InjectionToken[] }> = {
  front: { subscribers: [Orders], send: [...commands, OrderPlaced, OrderCancelled], types },
  warehouse: { subscribers: [Pricing, Stock, Payment], receive: [...commands, OrderCancelled], types },
  office: { subscribers: [Mail, Audit], receive: [OrderPlaced, OrderCancelled] },
};

async function main(service: string, servers: string): Promise<void> {
  const { subscribers, ...messages } = SERVICES[service];
  const bus = registerEventAggregator(container, { subscribers });
  const connection = await connect({ servers, maxReconnectAttempts: -1 });
  const link = await bridge(bus, jetStreamTransport(connection, { service }), messages);
  const http = service === 'front' ? await listen(container, 0) : undefined;
  process.send?.(http?.url ?? 'ready');

  await once(process, 'disconnect');
  // The order of a clean stop: take nothing new, finish what was taken, send what that caused, let go.
  await http?.close();
  await link.stopReceiving();
  await bus.drain({ timeoutMs: 10_000 }).catch(console.error);
  await link.close();
  await container.dispose();
  await connection.drain();
}

main(process.argv[2], process.argv[3]).catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
