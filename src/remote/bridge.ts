import { BusDisposedError, type EventAggregator } from '../index.js';
import { checkBus, checkOptions, duration, show } from '../internal/checks.js';
import { isDisposed } from '../internal/scopes.js';
import type { Transport } from '../wire/transport.js';
import { LinkedBus } from './linked-bus.js';
import { OpenLink } from './open-link.js';
import { type BridgeOptions, planOf } from './plan.js';

/** A bus's connection to a transport. Its methods finish what is in flight, so a handler must not await them. */
export interface Link {
  /**
   * Takes no more arrivals, and waits for the handlers of those that it has. Sending goes on. After `timeoutMs` it
   * reports those that are left, and resolves. The default is 30 s, or 5 s on an untrusted link that is not durable.
   */
  stopReceiving(this: void, options?: { timeoutMs?: number }): Promise<void>;
  /**
   * Stops receiving, sends the events that the bus has accepted, and then stops sending. A WebSocket closes with its link.
   * A port or a NATS connection stays open: it is the caller's. It waits for the handlers of arrivals as `stopReceiving`
   * does by default, or for 5 s if that has given up already. A durable transport offers again the events that are left.
   */
  close(this: void): Promise<void>;
  /**
   * It never rejects. It gives `undefined` once this end has closed, or an error when the other end has gone: a worker
   * that exited, a port or a connection that closed, or a peer that was cut off.
   */
  readonly closed: Promise<Error | undefined>;
}

/** Connects a bus to a transport. It resolves once messages that are sent to it will arrive. */
export async function bridge(bus: EventAggregator, transport: Transport, options: BridgeOptions): Promise<Link> {
  checkBus('bridge()', bus);
  if (typeof transport?.open !== 'function') {
    throw new TypeError(`bridge() got ${show(transport)} as its transport: pass one such as portTransport(port).`);
  }
  const plan = planOf(transport, options);
  if (isDisposed(bus)) throw new BusDisposedError('bridge() got a bus that is disposed: bridge it before that.');
  const linked = LinkedBus.of(bus);
  const link = new OpenLink({ bus, plan, transport, linked, linkNumber: linked.newLinkNumber() });
  await link.open();
  return {
    async stopReceiving(limit) {
      checkOptions('stopReceiving()', limit, { timeoutMs: duration });
      await link.stopReceiving(limit?.timeoutMs);
    },
    close: () => link.close(),
    closed: link.closed,
  };
}
