import { BusDisposedError, type EventAggregator } from '../index.js';
import { checkBus, show } from '../internal/checks.js';
import { isDisposed, watchSubscriptions } from '../internal/scopes.js';
import { onAbort } from '../internal/values.js';
import { type Endpoint, type Transport, withAttachments } from '../wire/transport.js';
import { Inbound } from './inbound.js';
import { LinkedBus, type Sibling } from './linked-bus.js';
import { Outbound } from './outbound.js';
import { type BridgeOptions, planOf, type SendEntry } from './plan.js';

/** A bus's connection to a transport. Both methods finish what is in flight, so a handler must not await them. */
export interface Link {
  /** Takes no more arrivals, and waits for the handlers of those that it has. Sending goes on. */
  stopReceiving(this: void): Promise<void>;
  /** Stops receiving, then stops sending. The connection or the port stays open: it is the caller's. */
  close(this: void): Promise<void>;
}

/**
 * Connects a bus to a transport. It resolves once messages that are sent to it will arrive.
 *
 * The link's `closed` never rejects. It gives `undefined` once this end has closed, or an error when the other end has
 * gone: a worker that exited, a port or a connection that closed.
 */
export async function bridge(
  bus: EventAggregator,
  transport: Transport,
  options: BridgeOptions<SendEntry>,
): Promise<Link & { readonly closed: Promise<Error | undefined> }> {
  checkBus('bridge()', bus);
  if (typeof transport?.open !== 'function') {
    throw new TypeError(`bridge() got ${show(transport)} as its transport: pass one such as portTransport(port).`);
  }
  const plan = planOf(transport, options);
  if (isDisposed(bus)) throw new BusDisposedError('bridge() got a bus that is disposed: bridge it before that.');
  let endpoint: Endpoint | undefined;
  const unwatch = watchSubscriptions(bus, () => endpoint?.commandsChanged?.());

  let settle!: (error: Error | undefined) => void;
  const closed = new Promise<Error | undefined>((resolve) => (settle = resolve));
  const linked = LinkedBus.of(bus);
  const linkNumber = linked.newLinkNumber();
  const outbound = new Outbound(bus, plan, transport, linked, linkNumber);
  const inbound = new Inbound(bus, plan, transport, linked, linkNumber, (error) => {
    outbound.gone = error;
    if (error) settle(error);
  });

  // A link whose other end is gone stays, so that sends fail and do not stay local in silence, until another takes over.
  const types = [...plan.send.keys()].map(({ type }): object => type);
  const sibling: Sibling = {
    makeWay(wanted) {
      if (!outbound.gone || !endpoint || !wanted.some((type) => types.includes(type))) return;
      void outbound.close();
      closeUnasked();
    },
  };
  for (const other of linked.links) other.makeWay(types);
  linked.links.add(sibling);

  try {
    outbound.subscribe();
    // Opened a microtask later, so that a refused subscription opens nothing, and no send finds no endpoint.
    outbound.endpoint = Promise.resolve().then(
      // eslint-disable-next-line @typescript-eslint/unbound-method -- a key, never called
      () => withAttachments.get(transport.open)?.(inbound) ?? transport.open(inbound),
    );
    endpoint = outbound.endpoint = await outbound.endpoint;
  } catch (error) {
    linked.links.delete(sibling);
    unwatch();
    await outbound.close();
    throw error;
  }
  const opened = endpoint;
  opened.commandsChanged?.();

  let stopping: Promise<void> | undefined;
  let closing: Promise<void> | undefined;
  const stopReceiving = (): Promise<void> => {
    unwatch();
    return (stopping ??= opened.stopReceiving().finally(() => inbound.arrivals.idle()));
  };
  const close = (): Promise<void> =>
    (closing ??= stopReceiving()
      .finally(async () => {
        stopWatchingBus();
        await outbound.close();
        linked.links.delete(sibling);
        await opened.close();
      })
      .finally(() => settle(undefined)));
  function closeUnasked(): void {
    // A caller of `close` has been given its error.
    if (!closing) close().catch((error) => inbound.fail(error));
  }
  const stopWatchingBus = onAbort(bus.signal, closeUnasked);
  if (bus.signal.aborted) closeUnasked();
  return { stopReceiving, close, closed };
}
