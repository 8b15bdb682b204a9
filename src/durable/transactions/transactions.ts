import { InFlight } from '../../async/in-flight.js';
import { isInPlainUnit, openUnit, Unit } from '../../internal/unit-of-work.js';
import { ignore } from '../../internal/values.js';
import type { TransactionCall } from '../adapters/adapter.js';
import type { Announcer } from '../announcer.js';
import type { Awaitable, Database, Executor, Queries } from '../stores/contract.js';
import type { Driver } from './driver.js';
import { EarlierSends } from './earlier-sends.js';
import { type Begin, Frame, outsideTransactions, Slot } from './frames.js';
import { passThrough } from './orm.js';
import { onDriver, type Session } from './session.js';
import { EndedEarlyError } from './statements.js';
import { Transaction } from './transaction.js';
import type { Watch } from './watch.js';

export { outsideTransactions };

/** How the transaction of a handler's call differs. */
export interface AttemptHooks {
  /** Rolls back at once, whatever the work is doing. */
  readonly signal: AbortSignal;
  /** The work has succeeded: from here on the statements are the outbox's own. */
  onStoring?(): void;
  /** Runs last before the commit. */
  acknowledge?(queries: Queries): Promise<void>;
  /** The transaction could not begin, so the work did not run. */
  onUnavailable(error: unknown): void;
  onCommit?(): void;
}

/** Who begins and ends a transaction: the outbox, the application's ORM, or the application by hand. */
type Owner = 'outbox' | 'orm' | 'caller';

type Work<T> = (transaction: Transaction<unknown>) => T | PromiseLike<T>;

/** The transactions of one outbox, and which of them the current async context is in. */
export class Transactions<Tx> {
  /** Those of users. The worker waits for those of handlers. */
  readonly open = new InFlight();
  readonly earlier = new EarlierSends();
  private readonly frames = new Slot<Frame>();
  /** For each transaction that `within` has joined, the executor that it got. */
  private readonly executors = new WeakMap<Transaction<unknown>, unknown>();
  /** The outermost frame of each transaction. */
  private readonly roots = new WeakMap<Transaction<unknown>, Frame>();

  constructor(
    private readonly database: Database<unknown>,
    private readonly driver: Driver,
    private readonly announcer: Announcer,
    private readonly isRequired: boolean,
  ) {
    if (driver.orm) driver.orm.outbox = this;
  }

  /** Whether a transaction of the ORM's client, opened here, is a part of the one that this async context is in. */
  get isJoining(): boolean {
    const frame = this.frame();
    return !!frame?.isJoining && (frame.transaction.state === 'open' || frame.transaction.state === 'failed');
  }

  here(): Transaction<unknown> | undefined {
    return this.frame()?.transaction;
  }

  /** After a failure it gives a connection that throws, so `current() ?? pool` cannot write what was to be rolled back. */
  current(): Tx | undefined {
    const frame = this.frame();
    if (frame?.transaction.foreign) throw frame.transaction.foreign();
    return frame?.transaction.state === 'committed' ? undefined : (frame?.tx as Tx | undefined);
  }

  /** Why a durable send from here, with no open transaction to join, must not be stored by itself. */
  refusal(what: string, ended: Transaction<unknown> | undefined, isExempt = false): Error | undefined {
    // These have an error of their own.
    if (ended?.state === 'failed' || ended?.state === 'returned') return undefined;
    const fix = 'send it in outbox.transaction(), outbox.within(), or a transaction of the client that the adapter got';
    if (isInPlainUnit()) {
      return new Error(
        `${what} was refused in a unitOfWork that has no transaction of the outbox, since it would survive a rollback: ${fix}.`,
      );
    }
    if (!this.isRequired || isExempt) return undefined;
    return new Error(`${what} was refused outside a transaction, since \`requireTransaction\` is set: ${fix}.`);
  }

  async run<T>(work: (tx: Tx) => Awaitable<T>): Promise<T> {
    const outer = this.frame();
    if (outer?.transaction.state === 'open') return this.nest(outer.joining, work);
    if (outer?.transaction.state === 'storing') await outer.transaction.ended;
    // It was meant to join, as the slower branch of a Promise.all is: by itself it would commit part of failed work.
    if (outer?.transaction.state === 'failed') await outer.transaction.outlived('transaction()');
    const begin = this.driver.orm?.own<T>(false) ?? onDriver<T>(this.database, this.driver.lend);
    return this.open.add(this.transact('outbox', begin, ({ tx }) => work(tx as Tx)));
  }

  attempt<T>(work: (transaction: Transaction<unknown>) => Awaitable<T>, hooks: AttemptHooks): Promise<T> {
    const { database, driver } = this;
    if (database.hasOneConnection && this.here()?.state === 'open') {
      throw new Error(
        'A transactional handler needs a transaction of its own, and middleware has opened one around it on the only ' +
          'connection: have that middleware pass over durable calls, or take `transactional` off the handler.',
      );
    }
    return this.transact(
      'outbox',
      driver.orm?.own<T>(true) ?? onDriver<T>(database, driver.lend, 'attempt'),
      work,
      hooks,
    );
  }

  async within<T>(executor: Executor | Tx, work: () => Awaitable<T>): Promise<T> {
    const outer = this.frame();
    const adapted = this.driver.orm?.transactionOf(executor);
    if (adapted?.state === 'open') return this.nest(this.frameOf(adapted), work);
    if (outer && (executor === outer.tx || executor === this.executors.get(outer.transaction))) {
      if (outer.transaction.state === 'open') return this.nest(outer, work);
      if (outer.transaction.state === 'failed') await outer.transaction.outlived('within()');
    }
    const begin: Begin<Session, T> = async (body) => body(await this.driver.join(executor as Executor));
    const join: Work<T> = (transaction) => (this.executors.set(transaction, executor), work());
    return this.open.add(this.transact('caller', begin, join));
  }

  private frame(): Frame | undefined {
    return this.frames.get()?.live;
  }

  /** Code may hold an ORM's transaction, and yet run outside its async context. */
  private frameOf(transaction: Transaction<unknown>): Frame {
    const here = this.frame();
    return here?.transaction === transaction ? here : this.roots.get(transaction)!;
  }

  private nest<T>(frame: Frame, work: (tx: Tx) => Awaitable<T>): Promise<T> {
    const { transaction, tx } = frame;
    // Before the work starts, which may make savepoints of its own.
    const place = transaction.reserve();
    const result = new Promise<T>((resolve) => resolve(this.frames.run(frame, () => work(tx as Tx))));
    result.then(() => transaction.vacate(place), ignore);
    return transaction.include(result, place);
  }

  /** A transaction, or a savepoint, that the application opens through its ORM. */
  transaction<T>(call: TransactionCall<unknown, T>): Promise<T> {
    const orm = this.driver.orm!;
    if (call.parent !== undefined) {
      const transaction = orm.transactionOf(call.parent);
      if (transaction?.state !== 'open') return passThrough(call);
      return this.frameOf(transaction).savepoint(this.frames, orm.nested(transaction, call), call.work);
    }
    if (!this.isJoining) return this.open.add(this.transact('orm', orm.theirs(call), ({ tx }) => call.work(tx)));
    const here = this.frame()!;
    const { transaction, tx } = here;
    if (transaction.state === 'failed') return transaction.outlived('A transaction') as Promise<never>;
    return here.savepoint(this.frames, orm.absorbed(transaction, tx, call), call.work);
  }

  private unitFor(owner: Owner): Unit | undefined {
    const outer = openUnit();
    // The end of `within` is no commit, so it holds calls only for a unit that the caller has put around it.
    if (owner === 'caller' && !outer) return undefined;
    // An ORM's transaction that is opened inside another commits by itself.
    const isIndependent = owner === 'orm' && outer?.isTransaction;
    return outsideTransactions(() => new Unit(isIndependent ? undefined : outer, true));
  }

  private async transact<T>(owner: Owner, begin: Begin<Session, T>, work: Work<T>, hooks?: AttemptHooks): Promise<T> {
    // Not while it holds a connection, which those sends may be waiting for.
    const mayWait = !this.earlier.isEmpty && !hooks && owner !== 'caller' && this.here()?.state !== 'open';
    const checkOrder = mayWait ? await this.earlier.wait() : undefined;
    const unit = this.unitFor(owner);
    let transaction: Transaction<unknown> | undefined;
    let working: Promise<T> | undefined;

    const body = async (session: Session): Promise<T> => {
      const own = (transaction = new Transaction(session.queries, unit));
      let watch: Watch | undefined;
      try {
        const lent = session.lend(own);
        watch = lent instanceof Promise ? await lent : lent;
        hooks?.signal.throwIfAborted();
        const frame = new Frame(own, own.tx, owner === 'outbox');
        if (this.driver.orm) this.roots.set(own, frame);
        const enter = (): Promise<T> => this.frames.run(frame, () => finishWork(own, work));
        working = unit ? unit.run(enter) : enter();
        const result = await (hooks ? unlessAborted(working, own, session, hooks.signal) : working);
        await session.checkOpen();
        hooks?.onStoring?.();
        if (own.hasRows) await own.store(checkOrder);
        if (hooks) await hooks.acknowledge?.(session.queries);
        return result;
      } catch (error) {
        const ending = hooks && own.state === 'open' && (watch?.ending ?? (await endingOf(session)));
        own.end('failed');
        throw ending || error;
      } finally {
        session.finish?.();
      }
    };

    let result: T;
    try {
      result = await begin(body);
    } catch (error) {
      if (!working && !hooks?.signal.aborted) hooks?.onUnavailable(error);
      transaction?.end('failed');
      unit?.end('failed');
      // A call that was given up on keeps its place until it settles.
      if (hooks?.signal.aborted) await working;
      throw error;
    }
    transaction!.end(owner === 'caller' ? 'returned' : 'committed');
    hooks?.onCommit?.();
    if (owner === 'caller') this.announcer.soon(transaction!.queues);
    else this.announcer.now(transaction!.queues);
    unit?.end('committed');
    return result;
  }
}

async function finishWork<T>(transaction: Transaction<unknown>, work: Work<T>): Promise<T> {
  const result = await work(transaction);
  while (transaction.isBusy) await transaction.pending.idle();
  transaction.seal();
  return result;
}

/** Settles as the work does, unless the signal aborts first: then the transaction fails there and then. */
function unlessAborted<T>(
  working: Promise<T>,
  transaction: Transaction<unknown>,
  session: Session,
  signal: AbortSignal,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const abandon = (): void => {
      if (transaction.state !== 'open') return;
      transaction.doom(signal.reason);
      transaction.end('failed');
      abandoned = Promise.resolve(session.abandon?.());
      void abandoned.finally(() => reject(signal.reason));
    };
    let abandoned: Promise<void> | undefined;
    signal.addEventListener('abort', abandon);
    if (signal.aborted) abandon();
    const settle = (): void => {
      signal.removeEventListener('abort', abandon);
      if (!abandoned) resolve(working);
    };
    working.then(settle, settle);
  });
}

/** Whether work that has failed had ended its transaction before. */
async function endingOf(session: Session): Promise<EndedEarlyError | undefined> {
  try {
    await session.checkOpen();
  } catch (error) {
    if (error instanceof EndedEarlyError) return error;
  }
  return undefined;
}
