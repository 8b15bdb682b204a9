import { InFlight } from '../../async/in-flight.js';
import { QueueFullError } from '../../index.js';
import type { DelayedRow, NewRow, Queries } from '../stores/contract.js';
import { guard } from './guard.js';
import { MAX_STAGED, type Staged, statementMeter } from './staged.js';

/** `returned` is the end of `within`: whether the user commits is not known. */
type State = 'open' | 'storing' | 'committed' | 'failed' | 'returned';

/** A send's place in the order of the calls, which it takes before its middleware runs. */
export interface Place {
  staged?: Staged;
}

/** What has joined one database transaction. */
export class Transaction<Tx> {
  state: State = 'open';
  readonly tx: Tx;
  /** Resolves when the state is final. */
  readonly ended: Promise<void>;
  /** What the commit waits for. */
  readonly pending = new InFlight();
  /** The queues that got rows. */
  readonly queues = new Set<string>();
  /** The delayed event that this transaction publishes. */
  delayedEvent: object | undefined;
  private readonly places = new Set<Place>();
  private delayed: Promise<DelayedRow>[] = [];
  private count = 0;
  private cancelling: Promise<unknown> | undefined;
  private failure: { error: unknown } | undefined;
  private resolveEnded!: () => void;

  constructor(
    private readonly connection: Tx,
    readonly queries: Queries,
  ) {
    this.tx = guard(connection, () => this.state === 'open');
    this.ended = new Promise((resolve) => (this.resolveEnded = resolve));
  }

  isOn(connection: unknown): boolean {
    return connection === this.tx || connection === this.connection;
  }

  /** It will roll back, and reject with the first such error. */
  fail(error: unknown): void {
    this.failure ??= { error };
  }

  /** The commit waits for the promise, and fails with it. */
  include<T>(promise: Promise<T>): Promise<T> {
    promise.catch((error) => this.fail(error));
    return this.pending.add(promise);
  }

  reserve(): Place {
    const place = {};
    this.places.add(place);
    return place;
  }

  /** Gives up a place that was not filled. */
  vacate(place: Place): void {
    if (!place.staged) this.places.delete(place);
  }

  fill(place: Place, staged: Staged): void {
    this.countOne();
    this.places.add(place);
    place.staged = staged;
    if (staged.checked) void this.include(staged.checked);
  }

  schedule(row: Promise<DelayedRow>): Promise<DelayedRow> {
    this.countOne();
    this.delayed.push(row);
    return this.include(row);
  }

  /** It needs an answer, so it runs now, after the delayed events that came before it. */
  cancel(slot: string): Promise<boolean> {
    const [before, delayed] = [this.cancelling, this.delayed.splice(0)];
    const cancel = async (): Promise<boolean> => {
      await before;
      await this.storeDelayed(delayed);
      return this.use().cancel(slot);
    };
    return (this.cancelling = this.include(cancel()));
  }

  /** Waits for what has joined, and takes no more. */
  async seal(): Promise<void> {
    while (this.pending.size && !this.failure) await this.pending.idle();
    if (this.failure) throw this.failure.error;
    this.state = 'storing';
  }

  /** Last of all, so that rows are numbered in the order in which transactions finish their work. */
  async store(): Promise<void> {
    if (this.delayed.length) await this.storeDelayed(this.delayed);
    let [rows, isFull] = [[] as NewRow[], statementMeter()];
    for (const { staged } of this.places) {
      if (!staged || staged.withdrawn) continue;
      for (const row of staged.rows) this.queues.add(row.queue);
      rows.push(...staged.rows);
      if (!isFull(staged)) continue;
      await this.queries.append(rows);
      [rows, isFull] = [[], statementMeter()];
    }
    if (rows.length) await this.queries.append(rows);
  }

  end(state: 'committed' | 'failed' | 'returned'): void {
    this.state = state;
    // A timer that was started inside keeps this object for as long as it runs.
    this.places.clear();
    this.delayed = [];
    this.resolveEnded();
  }

  /** For what comes too late to join: resolves if it may be stored by itself. */
  async outlived(what: string): Promise<void> {
    await this.ended;
    if (this.state === 'committed') return;
    const after = this.state === 'failed' ? 'its transaction had failed' : 'the work of within() had ended';
    throw new Error(`${what} came after ${after}, so nothing was stored: await it inside the transaction.`);
  }

  private async storeDelayed(delayed: readonly Promise<DelayedRow>[]): Promise<void> {
    for (const pending of delayed) {
      const row = await pending;
      this.queues.add(row.queue);
      await this.use().schedule(row);
    }
  }

  /** After a rollback the connection is somebody else's. */
  private use(): Queries {
    if (this.state === 'failed') throw new Error('The transaction has been rolled back.');
    return this.queries;
  }

  private countOne(): void {
    if (++this.count <= MAX_STAGED) return;
    const error = new QueueFullError(`A transaction holds at most ${MAX_STAGED} events: split its work.`);
    this.fail(error);
    throw error;
  }
}
