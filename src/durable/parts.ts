import { Outages } from '../async/outages.js';
import type { EventAggregator } from '../index.js';
import { report } from '../internal/reports.js';
import { isClosing, isDraining } from '../internal/scopes.js';
import { Announcer } from './announcer.js';
import { explained } from './causes.js';
import { clockOf } from './clock.js';
import type { Codec } from './codec.js';
import type { Registry } from './handlers/registry.js';
import { Operations } from './operations.js';
import { DelayedEvents } from './sending/delayed.js';
import { Sends } from './sending/sends.js';
import type { Database } from './stores/contract.js';
import type { Store } from './stores/store.js';
import type { Surroundings } from './targets/common.js';
import { everyTarget } from './targets/every.js';
import { laterTarget } from './targets/later.js';
import type { Driver } from './transactions/driver.js';
import { driverErrorOf } from './transactions/orm.js';
import { Transactions } from './transactions/transactions.js';
import { Writer } from './transactions/writer.js';
import { Supervisor } from './worker/supervisor.js';
import { Worker } from './worker/worker.js';

/** What exists before an outbox is put together. */
export interface Given<Tx> {
  readonly bus: EventAggregator;
  readonly store: Store<Tx>;
  readonly database: Database<Tx>;
  readonly driver: Driver;
  readonly codec: Codec;
  readonly registry: Registry;
}

/** The options, with their defaults filled in. */
export interface Settings {
  readonly consume: boolean;
  readonly pollMs: number;
  readonly leaseMs: number;
  readonly requireTransaction: boolean;
}

/** What an open outbox consists of. */
export interface Parts<Tx = unknown> extends Given<Tx> {
  readonly leaseMs: number;
  readonly worker: Worker | undefined;
  readonly announcer: Announcer;
  readonly transactions: Transactions<Tx>;
  readonly writer: Writer;
  readonly supervisor: Supervisor;
  readonly sends: Sends;
  readonly delayed: DelayedEvents;
  readonly operations: Operations;
}

/** Puts an outbox together. From here on the bus's events are stored, but no handler runs yet. */
export function assemble<Tx>(given: Given<Tx>, { consume, pollMs, leaseMs, requireTransaction }: Settings): Parts<Tx> {
  const { bus, store, database, driver, codec, registry } = given;
  const onError = (error: unknown, handler = 'outbox'): void => report(bus, store, handler, error);
  const isTransient = (error: unknown): boolean => database.isTransient(driverErrorOf(error));
  const faults = new Outages({ report: (error) => onError(explained(error)), isPassing: isTransient });
  const worker = consume
    ? new Worker(database, faults, {
        pollMs,
        leaseMs,
        canWork: () => !isClosing(bus),
        isDraining: () => isDraining(bus),
      })
    : undefined;
  const announcer = new Announcer(database, (queue) => worker?.wake(queue));
  const announce = (queues: ReadonlySet<string>): void => announcer.now(queues);
  const transactions = new Transactions<Tx>(database, driver, announcer, requireTransaction);
  const writer = new Writer(database, faults, announce);
  const around: Surroundings = {
    bus,
    codec,
    faults,
    transactions,
    isTransient,
    isConflict: (error) => database.isConflict(driverErrorOf(error)),
  };
  const clock = clockOf(store);
  const builtIn = [laterTarget(around), everyTarget(around, database, clock, announce)];
  const supervisor = new Supervisor(around, database, registry, worker, builtIn, leaseMs, onError);
  const sends = new Sends({
    bus,
    database,
    codec,
    registry,
    transactions,
    writer,
    refresh: () => supervisor.refresh(),
  });
  const delayed = new DelayedEvents(database, clock, codec, transactions, announce);
  const operations = new Operations(database, registry, transactions, announce, (...given) =>
    supervisor.survey(...given),
  );
  return { ...given, leaseMs, worker, announcer, transactions, writer, supervisor, sends, delayed, operations };
}
