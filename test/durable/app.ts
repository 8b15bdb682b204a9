import type { PoolConfig } from 'pg';
import { type EventAggregator, HandlerFailed } from 'tsyringe-event-aggregator';
import {
  type DurableOptions,
  openOutbox,
  type Outbox,
  type OutboxOptions,
  postgresStore,
  sqliteStore,
  type Store,
} from 'tsyringe-event-aggregator/durable';
import { Message } from 'tsyringe-event-aggregator/remote';
import { heard, rootOf } from '../support/bus.js';
import { afterTest, eventually, type TestDatabase } from './databases.js';

@Message('test.placed')
export class Placed {
  constructor(
    readonly n = 0,
    readonly key: any = 'a',
  ) {}
}

@Message('test.paid')
export class Paid {
  constructor(
    readonly n = 0,
    readonly key: any = 'a',
  ) {}
}

export const storeOf = (database: TestDatabase, connection = database.connect()): Store<any> =>
  database.store ??
  (database.kind === 'sqlite' ? sqliteStore(connection) : postgresStore(connection, { schema: database.name }));

/** One process of an application. */
export async function replica(
  database: TestDatabase,
  { subscribers, pool, ...options }: OutboxOptions & { subscribers?: any[]; pool?: PoolConfig } = {},
) {
  const { container, bus } = rootOf({ subscribers });
  const failures = heard(bus, HandlerFailed);
  const connection = database.connect(pool);
  const outbox = await openOutbox(bus, storeOf(database, connection), { pollMs: 20, ...options });
  afterTest(() => outbox.close({ timeoutMs: 2000 }).catch(() => {}));
  return {
    container,
    bus,
    outbox,
    connection,
    failures,
    errors: () => failures.map(({ error }: any) => error.message),
    /** Subscribes a durable handler, and gives the `n` of each event that it is called with. */
    listen(
      options: Partial<DurableOptions<Placed>> = {},
      act?: (event: Placed, context: any) => unknown,
      type: any = Placed,
    ) {
      const calls: number[] = [];
      const handler = (event: any, context: any) => (calls.push(event.n), act?.(event, context));
      outbox.subscribe(type, handler, { name: 'h', backoffMs: 0, ...options } as any);
      return calls;
    },
  };
}

/** A lease or a time limit that a test waits out. A healthy step keeps to it even on a busy machine. */
export const SHORT_MS = 2000;

export const byKey = { key: (event: Placed) => event.key };

export const range = (count: number) => Array.from({ length: count }, (_, n) => n);

export const sorted = (values: number[]) => [...values].sort((a, b) => a - b);

export const publishAll = (app: { bus: EventAggregator; outbox: Outbox<any> }, events: object[]) =>
  app.outbox.transaction(() => events.forEach((event) => app.bus.publish(event)));

export async function deadLettersOf(outbox: Outbox<any>) {
  const letters = [];
  for await (const letter of outbox.deadLetters()) letters.push(letter);
  return letters;
}

export const rowCount = async (database: TestDatabase, table = 'outbox_events') =>
  Number((await database.sql(`select count(*) as count from ${table}`))[0].count);

/** Unlike `drain`, it waits for retries and delays too. */
export const emptied = (database: TestDatabase) => eventually(async () => !(await rowCount(database)));
