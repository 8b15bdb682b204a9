import { InFlight } from '../../async/in-flight.js';
import { QueueFullError } from '../../index.js';
import type { StorageWatcher } from '../../internal/storage.js';
import { tick, type Unit } from '../../internal/unit-of-work.js';
import { isThenable } from '../../internal/values.js';
import type { Awaitable, DelayedRow, NewRow, Queries } from '../stores/contract.js';
import { MAX_STAGED, type Staged, statementMeter } from './staged.js';

/** `returned` is the end of `within`: whether the user commits is not known. */
type State = 'open' | 'storing' | 'committed' | 'failed' | 'returned';

/** Something that the work did, and that a rollback to an earlier savepoint takes back. */
interface Step {
  readonly order: number;
  isUndone: boolean;
}

/** A send's place in the order of the calls, which it takes before its middleware runs. */
export interface Place extends Step {
  staged?: Staged;
  /** Set while the bus is being inspected. */
  tell?: StorageWatcher;
}

/** A statement of the outbox's own, such as one that sets or cancels a timer. */
interface Statement extends Step {
  run(queries: Queries): Awaitable<unknown>;
  /** What it waits for, such as the verdict of a schema. */
  readonly ready?: Promise<unknown>;
  /** When it ran, unless a rollback has undone that. */
  ranAt?: number;
  result?: unknown;
}

/** What has joined one database transaction. `Tx` is what its work gets. */
export class Transaction<Tx> {
  state: State = 'open';
  tx!: Tx;
  /** Set if `within` got a connection that is no `Tx`: gives the error for whoever asks for one. */
  foreign: (() => Error) | undefined;
  /** What the commit waits for. */
  readonly pending = new InFlight();
  /** The queues that got rows. */
  readonly queues = new Set<string>();
  /** The delayed event that this transaction publishes. */
  delayedEvent: object | undefined;
  private steps: Place[] = [];
  private statements: Statement[] = [];
  /** The statements that have yet to run, in order. */
  private due: Statement[] = [];
  private failures: { readonly error: unknown; readonly order: number }[] = [];
  private count = 0;
  private flushing: Promise<unknown> | undefined;
  private readonly ending = new InFlight();

  constructor(
    readonly queries: Queries,
    /** Holds its `afterCommit` calls. */
    public unit: Unit | undefined,
  ) {
    this.ending.enter();
  }

  /** Resolves when the state is final. */
  get ended(): Promise<void> {
    return this.ending.idle();
  }

  /** Whether it has anything of the outbox's to commit. */
  get hasRows(): boolean {
    return this.statements.length > 0 || this.steps.some(({ staged }) => staged && !staged.withdrawn);
  }

  /** It will roll back, and reject with the first such error, unless a rollback to a savepoint takes back the cause. */
  fail(error: unknown, cause: Step = { order: tick(), isUndone: false }): void {
    // A later failure can never outlast an earlier one.
    if (!cause.isUndone && this.failures.every(({ order }) => order > cause.order))
      this.failures.push({ error, order: cause.order });
  }

  /** Like `fail`, for what no savepoint can mend. */
  doom(error: unknown): void {
    this.fail(error, { order: -1, isUndone: false });
  }

  /** The commit waits for the promise, and fails with it. */
  include<T>(promise: Promise<T>, step?: Step): Promise<T> {
    const own = step ?? this.reserve();
    promise.then(
      () => step ?? this.vacate(own),
      (error) => this.fail(error, own),
    );
    return this.pending.add(promise);
  }

  reserve(): Place {
    const place = { order: tick(), isUndone: false };
    this.steps.push(place);
    return place;
  }

  /** Gives up a place that was not filled. */
  vacate(place: Place): void {
    const at = place.staged ? -1 : this.steps.lastIndexOf(place);
    if (at >= 0) this.steps.splice(at, 1);
  }

  fill(place: Place, staged: Staged): void {
    this.countOne();
    place.staged = staged;
    if (place.isUndone) place.tell?.('withdrawn');
    if (staged.checked) void this.include(staged.checked, place);
  }

  schedule(row: Promise<DelayedRow>): Promise<DelayedRow> {
    let checked: DelayedRow;
    const store = (queries: Queries): Awaitable<void> => (this.queues.add(checked.queue), queries.schedule(checked));
    const ready = row.then((given) => (checked = given));
    return this.include(ready, this.add(store, ready));
  }

  /** Runs a statement now, after the delayed events that came before it. Gives nothing if it was taken back first. */
  immediately<T>(run: (queries: Queries) => Awaitable<T>, ready?: Promise<unknown>): Promise<T | undefined> {
    const statement = this.add(run, ready);
    const flush = (): Promise<void> => this.flush(statement.order);
    const flushed = (this.flushing = this.flushing?.then(flush, flush) ?? flush());
    return this.include(
      flushed.then(() => statement.result as T | undefined),
      statement,
    );
  }

  /** The database has rolled back to a savepoint that was made at this tick. */
  takeBack(since: number): void {
    for (const steps of [this.steps, this.statements] as Place[][]) {
      while (steps.length && steps.at(-1)!.order >= since) {
        const step = steps.pop()!;
        step.isUndone = true;
        step.tell?.('withdrawn');
      }
    }
    // One that was asked for earlier may have run since.
    for (const statement of this.statements) if (statement.ranAt! >= since) statement.ranAt = undefined;
    this.due = this.statements.filter(({ ranAt }) => ranAt === undefined);
    this.failures = this.failures.filter(({ order }) => order < since);
    this.unit?.takeBack(since);
  }

  /** Whether `seal` has to wait for `pending`. */
  get isBusy(): boolean {
    return this.pending.size > 0 && !this.failures.length;
  }

  /** Takes no more. */
  seal(): void {
    if (this.failures.length) throw this.failures[0].error;
    this.state = 'storing';
  }

  /** Last of all, so that rows are numbered in the order in which transactions finish their work. */
  async store(check?: (rows: readonly NewRow[]) => void): Promise<void> {
    if (this.due.length) await this.flush(Infinity);
    let [rows, isFull] = [[] as NewRow[], statementMeter()];
    for (const { staged } of this.steps) {
      if (!staged || staged.withdrawn) continue;
      check?.(staged.rows);
      for (const row of staged.rows) this.queues.add(row.queue);
      rows.push(...staged.rows);
      if (!isFull(staged)) continue;
      await this.queries.append(rows);
      [rows, isFull] = [[], statementMeter()];
    }
    if (rows.length) await this.queries.append(rows);
  }

  end(state: 'committed' | 'failed' | 'returned'): void {
    for (const { staged, tell } of this.steps) tell?.(state === 'failed' || staged?.withdrawn ? 'withdrawn' : 'stored');
    this.state = state;
    // A timer that was started inside keeps this object for as long as it runs.
    [this.steps, this.statements, this.due, this.unit] = [[], [], [], undefined];
    if (this.ending.size) this.ending.leave();
  }

  /** For what comes too late to join: resolves if it may be stored by itself. */
  async outlived(what: string): Promise<void> {
    await this.ended;
    if (this.state === 'committed') return;
    const after = this.state === 'failed' ? 'its transaction had failed' : 'the work of within() had ended';
    throw new Error(`${what} came after ${after}, so nothing was stored: await it inside the transaction.`);
  }

  private add(run: Statement['run'], ready?: Promise<unknown>): Statement {
    this.countOne();
    const statement = { order: tick(), isUndone: false, run, ready };
    this.statements.push(statement);
    this.due.push(statement);
    return statement;
  }

  private async flush(upTo: number): Promise<void> {
    while (this.due.length && this.due[0].order <= upTo) {
      const [statement] = this.due;
      await statement.ready;
      // A rollback may have come meanwhile.
      if (this.due[0] !== statement) continue;
      const result = statement.run(this.queries);
      // On SQLite it has run by now, and a savepoint may follow before the next microtask.
      statement.result = isThenable(result) ? await result : result;
      statement.ranAt = tick();
      if (this.due[0] === statement) this.due.shift();
    }
    if (this.state === 'failed') throw new Error('The transaction has been rolled back.');
  }

  private countOne(): void {
    if (++this.count <= MAX_STAGED) return;
    const error = new QueueFullError(`A transaction holds at most ${MAX_STAGED} events: split its work.`);
    this.doom(error);
    throw error;
  }
}
