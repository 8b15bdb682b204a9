import { type Driver, plainDriver } from '../transactions/driver.js';
import { type Database, VERSION } from './contract.js';

/** Where an outbox keeps its rows. `Tx` is what a transaction's work gets. */
export interface Store<Tx> {
  readonly kind: 'postgres' | 'sqlite' | 'memory';
  /** Never set: it carries the type. */
  readonly '~tx'?: Tx;
}

/** `timeoutMs` is how long to wait for the answer to a statement. */
type Connector<Tx> = (timeoutMs: number) => Database<Tx>;

const connectors = new WeakMap<object, Connector<unknown>>();
const drivers = new WeakMap<object, () => Driver>();

/** @internal */
export function createStore<Tx>(kind: Store<Tx>['kind'], connect: Connector<Tx>, driver?: () => Driver): Store<Tx> {
  // Frozen, so that reactive state does not wrap it.
  const store = Object.freeze({ kind });
  connectors.set(store, connect);
  if (driver) drivers.set(store, driver);
  return store;
}

/** @internal Gives the driver for one outbox. */
export const driverOf = (store: Store<unknown>): Driver => drivers.get(store)?.() ?? plainDriver;

/** @internal Gives a store's database, whatever its tables are. */
export function databaseOf<Tx>(store: Store<Tx>, timeoutMs: number): Database<Tx> {
  const database = connectors.get(store)?.(timeoutMs) as Database<Tx> | undefined;
  if (database) return database;
  throw new TypeError('openOutbox() got no store: pass postgresStore(pool) or sqliteStore(database).');
}

/** @internal Gives a database whose tables are of this release's version. */
export async function connect<Tx>(store: Store<Tx>, migrate: boolean, timeoutMs: number): Promise<Database<Tx>> {
  const database = databaseOf(store, timeoutMs);
  try {
    let version = await database.version();
    if (version < VERSION && migrate) {
      await database.migrate();
      version = await database.version();
    }
    if (version > VERSION) {
      throw new Error(
        `The outbox's tables are of version ${version}, and this release knows only ${VERSION}: ` +
          'upgrade tsyringe-event-aggregator.',
      );
    }
    if (version < VERSION) {
      throw new Error(
        `The outbox's tables are ${version ? `of version ${version}` : 'missing'}, and \`migrate\` is false: ` +
          'run `event-outbox migrate`, or the SQL that `event-outbox sql` prints, or leave that option out.',
      );
    }
    return database;
  } catch (error) {
    await database.close();
    throw error;
  }
}
