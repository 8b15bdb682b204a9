// Which transaction, and which of its savepoints, an async context is in.
import { AsyncLocalStorage } from 'node:async_hooks';
import { InFlight } from '../../async/in-flight.js';
import { wrapBuilds } from '../../internal/builds.js';
import { openUnit, tick, Unit } from '../../internal/unit-of-work.js';
import { afterEnd, unusable } from './guard.js';
import { Transaction } from './transaction.js';

// One storage for all outboxes, since each that is in use slows every promise of the process.
const storage = new AsyncLocalStorage<ReadonlyMap<object, unknown> | undefined>();

/** Runs `work` as if no transaction were open. */
export const outsideTransactions = <T>(work: () => T): T =>
  storage.getStore() ? storage.run(undefined, work) : work();

// A constructor's timer would else belong to whichever transaction happened to build the class.
wrapBuilds(outsideTransactions);

/** A value for each async context. Those of several outboxes do not hide each other. */
export class Slot<V> {
  get(): V | undefined {
    return storage.getStore()?.get(this) as V | undefined;
  }

  run<T>(value: V, work: () => T): T {
    return storage.run(new Map(storage.getStore()).set(this, value), work);
  }
}

/** Opens a transaction or a savepoint, runs `work` in it, and ends it as that ends. */
export type Begin<C, T> = (work: (connection: C) => Promise<T>) => PromiseLike<T>;

/** A transaction, or a savepoint of it that was opened with a callback. */
export class Frame {
  /** Once a savepoint has ended, what takes in the work that outlives it. */
  private heir: Frame | undefined;

  constructor(
    readonly transaction: Transaction<unknown>,
    readonly tx: unknown,
    /** Whether a further transaction of the ORM's client becomes a savepoint. */
    readonly isJoining: boolean,
    /** The savepoints that are open, or waiting, directly inside. */
    private readonly line = { inner: new InFlight(), last: undefined as Promise<unknown> | undefined },
    /** The frame that this one is another view of. */
    private readonly base?: Frame,
  ) {}

  get live(): Frame {
    return (this.base ?? this).heir?.live ?? this;
  }

  /** This frame, as the work of a nested `outbox.transaction` sees it. */
  get joining(): Frame {
    return this.isJoining ? this : new Frame(this.transaction, this.tx, true, this.line, this);
  }

  /** Runs `work` in the savepoint that `begin` makes. Those that the outbox opens or lends for take turns. */
  savepoint<T>(slot: Slot<Frame>, begin: Begin<unknown, T>, work: (tx: unknown) => T | PromiseLike<T>): Promise<T> {
    const { line, transaction } = this;
    const outer = slot.get()?.transaction === transaction ? openUnit() : transaction.unit;
    const run = (): Promise<T> => this.runSavepoint(slot, outer, begin, work);
    const result = this.isJoining && line.inner.size ? line.last!.then(run, run) : run();
    line.last = result;
    return transaction.pending.add(line.inner.add(result));
  }

  private async runSavepoint<T>(
    slot: Slot<Frame>,
    outer: Unit | undefined,
    begin: Begin<unknown, T>,
    work: (tx: unknown) => T | PromiseLike<T>,
  ): Promise<T> {
    const { transaction } = this;
    let opened: { frame: Frame; unit: Unit | undefined; at: number } | undefined;
    try {
      const result = await begin(async (tx) => {
        const frame = new Frame(transaction, tx, this.isJoining);
        const unit = outer && new Unit(outer, true);
        opened = { frame, unit, at: tick() };
        const enter = (): T | PromiseLike<T> => slot.run(frame, () => work(tx));
        try {
          return await (unit ? unit.run(enter) : enter());
        } finally {
          // Savepoints end in the reverse of the order in which they were made.
          if (frame.line.inner.size) await frame.line.inner.idle();
        }
      });
      if (opened) opened.frame.heir = this;
      opened?.unit?.end('committed');
      return result;
    } catch (error) {
      if (!opened) throw error;
      opened.frame.heir = failedFrame(this.isJoining);
      transaction.takeBack(opened.at);
      opened.unit?.end('failed');
      throw error;
    }
  }
}

/** What outlives a savepoint that was rolled back is treated like what outlives a transaction that was. */
function failedFrame(isJoining: boolean): Frame {
  const transaction = new Transaction<unknown>(
    unusable(() => afterEnd('A statement')),
    undefined,
  );
  transaction.end('failed');
  return new Frame(
    transaction,
    unusable(() => afterEnd('A method')),
    isJoining,
  );
}
