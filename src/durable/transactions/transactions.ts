import { AsyncLocalStorage } from 'node:async_hooks';
import { InFlight } from '../../async/in-flight.js';
import { wrapBuilds } from '../../internal/builds.js';
import { unitOfWork } from '../../internal/unit-of-work.js';
import type { Announcer } from '../announcer.js';
import type { Awaitable, Database, Executor, OpenTransaction, Queries } from '../stores/contract.js';
import { Transaction } from './transaction.js';

type Context = ReadonlyMap<object, unknown>;

// One storage for all outboxes, since each that is in use slows every promise of the process.
const storage = new AsyncLocalStorage<Context | undefined>();

/** Runs `work` as if no transaction were open. */
export const outsideTransactions = <T>(work: () => T): T =>
  storage.getStore() ? storage.run(undefined, work) : work();

let wrapsBuilds = false;

/** How the transaction of a handler's call differs. */
export interface AttemptHooks {
  /** Rolls back at once, whatever the work is doing. */
  readonly signal: AbortSignal;
  /** Runs last before the commit. */
  acknowledge?(queries: Queries): Promise<void>;
  /** The transaction could not begin, so the work did not run. */
  onUnavailable(error: unknown): void;
  onCommit?(): void;
}

/** The transactions of one outbox, and which of them the current async context is in. */
export class Transactions<Tx> {
  /** Those of users. The worker waits for those of handlers. */
  readonly open = new InFlight();

  constructor(
    private readonly database: Database<Tx>,
    private readonly announcer: Announcer,
  ) {
    // A constructor's timer would else belong to whichever transaction happened to build the class.
    if (!wrapsBuilds) wrapBuilds(outsideTransactions);
    wrapsBuilds = true;
  }

  here(): Transaction<Tx> | undefined {
    return storage.getStore()?.get(this) as Transaction<Tx> | undefined;
  }

  async run<T>(work: (tx: Tx) => Awaitable<T>): Promise<T> {
    const outer = this.here();
    if (outer?.state === 'open') return this.nest(outer, work);
    if (outer?.state === 'storing') await outer.ended;
    // It was meant to join, as the slower branch of a Promise.all is: by itself it would commit part of failed work.
    if (outer?.state === 'failed') await outer.outlived('transaction()');
    return this.open.add(unitOfWork(() => this.own(({ tx }) => work(tx))));
  }

  attempt<T>(work: (transaction: Transaction<Tx>) => Awaitable<T>, hooks: AttemptHooks): Promise<T> {
    if (this.database.hasOneConnection && this.here()?.state === 'open') {
      throw new Error(
        'A transactional handler needs a transaction of its own, and middleware has opened one around it on the only ' +
          'connection: have that middleware pass over durable calls, or take `transactional` off the handler.',
      );
    }
    return unitOfWork(() => this.own(work, hooks));
  }

  async within<T>(executor: Executor, work: () => Awaitable<T>): Promise<T> {
    const outer = this.here();
    if (outer?.state === 'open' && outer.isOn(executor)) return this.nest(outer, work);
    if (outer?.state === 'failed' && outer.isOn(executor)) await outer.outlived('within()');
    const transaction = new Transaction(executor as Tx, this.database.join(executor));
    this.open.enter();
    try {
      const result = await this.enter(transaction, work);
      await transaction.seal();
      await transaction.store();
      transaction.end('returned');
      this.announcer.soon(transaction.queues);
      return result;
    } catch (error) {
      transaction.end('failed');
      throw error;
    } finally {
      this.open.leave();
    }
  }

  private nest<T>(outer: Transaction<Tx>, work: (tx: Tx) => Awaitable<T>): Promise<T> {
    return outer.include(new Promise<T>((resolve) => resolve(work(outer.tx))));
  }

  private enter<T>(transaction: Transaction<Tx>, work: () => T): T {
    return storage.run(new Map(storage.getStore()).set(this, transaction), work);
  }

  private async own<T>(work: (transaction: Transaction<Tx>) => Awaitable<T>, hooks?: AttemptHooks): Promise<T> {
    let open: OpenTransaction<Tx>;
    try {
      open = await this.database.begin(hooks && 'attempt');
    } catch (error) {
      hooks?.onUnavailable(error);
      throw error;
    }
    const transaction = new Transaction(open.connection, open.queries);
    const abandon = (): void => {
      if (transaction.state !== 'open') return;
      transaction.fail(hooks!.signal.reason);
      transaction.end('failed');
      open.abandon();
    };
    hooks?.signal.addEventListener('abort', abandon);
    let result: T;
    try {
      hooks?.signal.throwIfAborted();
      result = await this.enter(transaction, () => work(transaction));
      await transaction.seal();
      open.checkOpen();
      await transaction.store();
      await hooks?.acknowledge?.(open.queries);
    } catch (error) {
      if (transaction.state === 'failed') throw error;
      transaction.end('failed');
      await open.rollback();
      throw error;
    } finally {
      hooks?.signal.removeEventListener('abort', abandon);
    }
    try {
      await open.commit();
    } catch (error) {
      transaction.end('failed');
      throw error;
    }
    transaction.end('committed');
    hooks?.onCommit?.();
    this.announcer.now(transaction.queues);
    return result;
  }
}
