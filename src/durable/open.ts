import { BusDisposedError, type EventAggregator } from '../index.js';
import { checkBus, checkOptions, flag, type Rule } from '../internal/checks.js';
import { isClass } from '../internal/values.js';
import { detached } from './background.js';
import { Codec } from './codec.js';
import { between } from './definition.js';
import { DeadLettered } from './failures.js';
import { Registry } from './handlers/registry.js';
import { OpenOutbox } from './outbox.js';
import { assemble, type Parts } from './parts.js';
import { Shutdown } from './shutdown.js';
import type { Database } from './stores/contract.js';
import { connect, driverOf, type Store } from './stores/store.js';
import type { Outbox, OutboxOptions } from './types.js';
import { checkHandlers } from './worker/supervisor.js';

const RULES = {
  types: [(value) => Array.isArray(value) && value.every(isClass), 'an array of classes'] as Rule,
  consume: flag,
  migrate: flag,
  requireTransaction: flag,
  pollMs: between(1, 86_400_000),
  leaseMs: between(100, 86_400_000),
};

const POLL_MS = 1000;
/** @internal */
export const LEASE_MS = 30_000;

/** The outbox gives up on a statement of its own after a lease, but no sooner than this. */
const MIN_STATEMENT_MS = 5000;

/** The signals of the buses that have an outbox. A signal is the same through any proxy of its bus. */
const served = new WeakSet<AbortSignal>();

/**
 * Makes the tables if they are missing, and from then on stores the bus's events for its durable handlers, and runs
 * those. It keeps the process alive until it is closed, or the bus is disposed.
 */
export async function openOutbox<Tx>(
  bus: EventAggregator,
  store: Store<Tx>,
  options?: OutboxOptions,
): Promise<Outbox<Tx>> {
  return (await open('openOutbox()', bus, store, options)).outbox;
}

/** @internal */
export async function open<Tx>(
  caller: string,
  bus: EventAggregator,
  store: Store<Tx>,
  options: OutboxOptions | undefined,
): Promise<{ outbox: Outbox<Tx>; parts: Parts<Tx> }> {
  checkBus(caller, bus);
  checkOptions(caller, options, RULES);
  const { types = [], consume = true, migrate = true, pollMs = POLL_MS, leaseMs = LEASE_MS } = options ?? {};
  const codec = new Codec();
  for (const type of [DeadLettered, ...types]) codec.add(type);
  const registry = new Registry(bus, codec);
  registry.readBus();
  checkHandlers(registry);

  const { signal } = bus;
  if (served.has(signal)) throw new TypeError('This bus has an outbox already: close that first, or share it.');
  served.add(signal);
  const driver = driverOf(store);
  let database: Database<Tx> | undefined;
  try {
    database = await connect(store, migrate, Math.max(leaseMs, MIN_STATEMENT_MS));
    await driver.orm?.open();
    if (signal.aborted) throw new BusDisposedError(`${caller} got a bus that is disposed.`);
  } catch (error) {
    served.delete(signal);
    driver.orm?.close();
    await database?.close();
    throw error;
  }
  const given = { bus, store, database, driver, codec, registry };
  const parts = detached(() =>
    assemble(given, { consume, pollMs, leaseMs, requireTransaction: !!options?.requireTransaction }),
  );
  const outbox = new OpenOutbox(parts, new Shutdown(parts, () => served.delete(signal)));
  try {
    await detached(() => parts.supervisor.start());
  } catch (error) {
    await outbox.close();
    throw error;
  }
  parts.sends.opened();
  return { outbox, parts };
}
