// What the outbox needs of a database. docs/durable-tables.md describes the tables, which must stay readable for good.

export type Awaitable<T> = T | Promise<T>;

/** The version of the tables that this release makes and reads. */
export const VERSION = 1;

/** One event for one handler. Its text holds no NUL and no lone surrogate. */
export interface NewRow {
  /** Names a handler's rows. It is the first name that the handler had, so a rename moves nothing. */
  readonly queue: string;
  readonly type: string;
  readonly id: string;
  readonly key: string | null;
  /** Tells a repeat of the event, for a handler with `dedupeMs`. */
  readonly digest: string | null;
  readonly service: string | null;
  readonly payload: string;
}

/** A row that is due after `delayMs` by the database's clock, or else `at` that instant. */
export interface DelayedRow extends NewRow {
  /** A slot holds one row. */
  readonly slot: string;
  readonly delayMs: number | null;
  readonly at: number | null;
}

/** Makes a statement safe to repeat: only the first with this token adds rows. `spent` is a token to forget. */
export interface Once {
  readonly token: string;
  readonly spent: string | null;
}

/** How far a row is suspected of crashing the process. */
export const Suspicion = { none: 0, suspect: 1, ranAlone: 2 } as const;
export type Suspicion = (typeof Suspicion)[keyof typeof Suspicion];

export interface ClaimedRow extends Omit<NewRow, 'queue'> {
  readonly seq: string;
  /** How many attempts have failed. */
  readonly attempts: number;
  readonly suspicion: Suspicion;
}

/** The rows that a process can handle. `types` is null for those of any class. */
export interface Interest {
  readonly queue: string;
  readonly types: readonly string[] | null;
}

export interface Claim extends Interest {
  readonly limit: number;
  readonly lease: string;
  readonly leaseMs: number;
}

/** A claimed row. Nothing happens to it unless the lease is still its own. */
export interface Lease {
  readonly seq: string;
  readonly lease: string;
}

/** A row that has succeeded, or, with an `error`, one that becomes a dead letter. */
export interface Finished extends Lease {
  readonly keyed: boolean;
  /** How long to remember its digest, if it has one. */
  readonly dedupeMs: number | null;
  readonly error: string | null;
}

/** A row that waits again. It keeps its key. */
export interface Returned extends Lease {
  readonly attempts: number;
  readonly suspicion: Suspicion;
  readonly delayMs: number;
  readonly error: string | null;
}

export interface DeadRow extends NewRow {
  readonly seq: string;
  readonly error: string;
}

export interface DeadFilter {
  readonly queue: string | null;
  readonly id: string | null;
}

export interface HandlerRecord {
  readonly name: string;
  readonly queue: string;
  readonly types: readonly string[];
  /** Whether another name has taken its place. */
  readonly former: boolean;
  /** Whether it is a function or a relay, which a process gets only after it has opened the outbox. */
  readonly late: boolean;
}

export interface Backlog {
  readonly queue: string;
  readonly waiting: number;
  readonly dead: number;
  readonly oldestMs: number;
}

export interface Outlook {
  readonly queue: string;
  /** Until the next row is due or the next lease ends. Not positive if that has happened; null without either. */
  readonly dueInMs: number | null;
  /** Whether `advance` has work. */
  readonly woken: boolean;
}

/** The statements. Each is atomic. */
export interface Queries {
  /** Set if they go through the user's query builder, which can run only those that a sender needs. */
  readonly isForeign?: boolean;

  /** Adds rows in order, but for those whose digest is waiting or remembered. */
  append(rows: readonly NewRow[], once?: Once): Awaitable<void>;
  schedule(row: DelayedRow): Awaitable<void>;
  /** Empties a slot, and says whether it held a row. */
  cancel(slot: string): Awaitable<boolean>;

  /** Makes the first row of each new key claimable. Says whether to call it again. */
  advance(queue: string): Awaitable<boolean>;
  /** Leases rows that are due, longest due first. One whose lease had run out is a suspect from now on. */
  claim(claim: Claim): Awaitable<ClaimedRow[]>;
  /** Gives the `seq` of those that are still leased. */
  renew(rows: readonly Lease[], leaseMs: number): Awaitable<string[]>;
  /** Notes that the row is about to run alone. Says whether it is still leased. */
  markAlone(row: Lease): Awaitable<boolean>;
  /** Deletes rows, and moves their keys on. Gives the number that were still leased. */
  finish(rows: readonly Finished[]): Awaitable<number>;
  putBack(rows: readonly Returned[]): Awaitable<void>;
  peek(interests: readonly Interest[]): Awaitable<Outlook[]>;
  /** Whether any of these rows is due or leased. */
  isBusy(interests: readonly Interest[]): Awaitable<boolean>;
  /** Deletes some digests that have expired. Says whether to call it again. */
  forget(): Awaitable<boolean>;

  /** The dead letters after one `seq`, oldest first. */
  deadRows(filter: DeadFilter, after: string, limit: number): Awaitable<DeadRow[]>;
  lastDead(): Awaitable<string>;
  /** Deletes the oldest dead letters up to one `seq`, and gives them. */
  takeDead(filter: DeadFilter, upTo: string, limit: number): Awaitable<DeadRow[]>;
  deleteDead(filter: DeadFilter): Awaitable<number>;
  backlog(): Awaitable<Backlog[]>;

  handlers(): Awaitable<HandlerRecord[]>;
  /** Keeps other processes from changing the records until this transaction ends. */
  lockHandlers(): Awaitable<void>;
  saveHandler(record: HandlerRecord): Awaitable<void>;
  /** Moves another queue's rows here, but for a key or a row that is leased. */
  adopt(queue: string, from: string): Awaitable<void>;
  /** Deletes all that belongs to a queue. Gives the number of its rows, dead ones included. */
  retire(queue: string): Awaitable<number>;
}

/**
 * Of a transaction that is not the user's, and whose commit may so be given up on. `own` is for the outbox's own
 * statements, which need each to see what was committed before it.
 */
export type Purpose = 'own' | 'attempt';

/** An open transaction. Exactly one of its three endings is called. */
export interface OpenTransaction<Tx> {
  readonly connection: Tx;
  readonly queries: Queries;
  /** Throws if it can tell that the user's code has ended the transaction. */
  checkOpen(): void;
  /** Rolls back if it fails. */
  commit(): Promise<void>;
  /** Never rejects. */
  rollback(): Promise<void>;
  /** Rolls back without waiting for a statement that is running. */
  abandon(): void;
}

/** A connection of the user's, inside a transaction of theirs. */
export interface Executor {
  /** Runs SQL that has `$1`, once, for the one parameter. Gives the rows, or an object that has them as `rows`. */
  query(sql: string, parameters: string[]): PromiseLike<unknown>;
}

export interface Watcher {
  /** A queue has new rows. Without one, any may have. */
  wake(queue?: string): void;
  /** The state of the connection that listens. */
  down(error: unknown): void;
  up(): void;
}

/** A store, as one outbox uses it. */
export interface Database<Tx> {
  /** How many transactions handlers may have open at once. */
  readonly transactionLimit: number;
  /** Whether a second transaction can never begin before the first has ended. */
  readonly hasOneConnection: boolean;
  /** The version of the tables, or 0 if there are none. */
  version(): Promise<number>;
  /** Makes the tables, unless another process has. */
  migrate(): Promise<void>;
  /** Runs one statement by itself. */
  run<T>(statement: (queries: Queries) => Awaitable<T>, access?: 'read'): Promise<T>;
  /** Like `renew`, and does not wait for connections that handlers hold. */
  renew(rows: readonly Lease[], leaseMs: number): Promise<string[]>;
  begin(purpose?: Purpose): Promise<OpenTransaction<Tx>>;
  /** Whether the same statement may succeed later. */
  isTransient(error: unknown): boolean;
  /** Whether a transaction failed only because of another that ran beside it. */
  isConflict(error: unknown): boolean;
  /** Starts to hear of other processes' rows, where the database can tell. */
  watch(watcher: Watcher): Promise<void>;
  /** Tells other processes of committed rows, as far as it can. */
  announce(queues: Iterable<string>): void;
  /** Lets go of what it opened itself. */
  close(): Promise<void>;
}

/** Runs the outbox's own statements as one transaction. */
export async function atomically<T>(database: Database<unknown>, work: (queries: Queries) => Awaitable<T>): Promise<T> {
  const transaction = await database.begin('own');
  let result: T;
  try {
    result = await work(transaction.queries);
  } catch (error) {
    await transaction.rollback();
    throw error;
  }
  await transaction.commit();
  return result;
}
