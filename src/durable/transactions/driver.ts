import type { Awaitable, Executor } from '../stores/contract.js';
import type { Orm } from './orm.js';
import type { Session } from './session.js';
import type { Watch } from './watch.js';

/** How the application's transactions work on one kind of store. */
export interface Driver {
  /** Gives a connection of the store to a transaction's work. */
  lend(this: void, connection: unknown, watch: Watch): unknown;
  /** Joins a transaction that the caller has begun. */
  join(executor: Executor): Awaitable<Session>;
  /** Set if the transactions are an ORM's. */
  readonly orm?: Orm;
}

/** For a store whose connection takes no SQL. */
export const plainDriver: Driver = {
  lend: (connection) => connection,
  join() {
    throw new TypeError('within() needs PostgreSQL. On this store the outbox has the connection: use transaction().');
  },
};
