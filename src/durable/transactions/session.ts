import type { Awaitable, Database, Purpose, Queries } from '../stores/contract.js';
import type { Begin } from './frames.js';
import type { Transaction } from './transaction.js';
import { Watch } from './watch.js';

/** A database transaction while its work runs, whichever driver or ORM it belongs to. */
export interface Session {
  readonly queries: Queries;
  /** Sets the transaction's `tx`, and follows the statements that the work runs on it. */
  lend(transaction: Transaction<unknown>): Awaitable<Watch>;
  /** Throws if it can tell that the transaction will not commit the work's events. */
  checkOpen(): Awaitable<void>;
  /** Stops the statement that is running, so that the rollback need not wait for it. */
  abandon?(): Awaitable<void>;
  /** Called when the work and the outbox have run their last statement. */
  finish?(): void;
}

/** Transactions of the store's own driver. */
export function onDriver<T>(
  database: Database<unknown>,
  lend: (connection: unknown, watch: Watch) => unknown,
  purpose?: Purpose,
): Begin<Session, T> {
  return async (work) => {
    const open = await database.begin(purpose);
    let isAbandoned = false;
    let result: T;
    try {
      result = await work({
        queries: open.queries,
        lend(transaction) {
          const watch = new Watch(transaction, { isOurs: true, rewrites: true });
          transaction.tx = lend(open.connection, watch);
          return watch;
        },
        checkOpen: () => open.checkOpen(),
        abandon() {
          isAbandoned = true;
          open.abandon();
        },
      });
    } catch (error) {
      if (!isAbandoned) await open.rollback();
      throw error;
    }
    await open.commit();
    return result;
  };
}
