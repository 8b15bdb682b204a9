// What the outbox needs of a database. docs/formats.md describes the tables, which must stay readable for good.

export type Awaitable<T> = T | Promise<T>;

/** The version of the tables that this release makes and reads. */
export const VERSION = 2;

/**
 * The key of a row whose sender could not work it out. No escaped text has a bare quote, so no key equals it. Such a row
 * is due at once, like one without a key, so that a worker can find its key. Until then no keyed row of its queue that
 * was stored after it becomes a head.
 */
export const UNKNOWN_KEY = '"unknown"';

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
  /** Whether its sender lacked the handler, and so ran no filter of it. */
  readonly routed?: boolean;
}

/** A row that is due after `delayMs` by the database's clock, or else `at` that instant. */
export interface DelayedRow extends NewRow {
  /** A slot holds one row. */
  readonly slot: string;
  readonly delayMs: number | null;
  readonly at: number | null;
  /** Leaves a row that the slot holds already. Without it, that row is replaced, and keeps its `seq`. */
  readonly ifAbsent?: boolean;
}

/** Makes a statement safe to repeat: only the first with this token adds rows. `spent` is a token to forget. */
export interface Once {
  readonly token: string;
  readonly spent: string | null;
}

/** How far a row is suspected of crashing the process. Each lost lease raises it by one, up to `suspect`. */
export const Suspicion = { none: 0, lostOnce: 1, suspect: 2, ranAlone: 3 } as const;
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
  /** The names of all classes that it can read. A row that `lacks` another is left alone. */
  readonly classes: readonly string[];
}

export interface Claim extends Interest {
  readonly limit: number;
  /** It takes no further row once it has this much of payloads. */
  readonly maxBytes: number;
  /** A hint: rows that fell due longer ago than this need not be looked for. */
  readonly withinMs?: number;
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
  /** Whether it is the head of a key. */
  readonly keyed: boolean;
  /** How many attempts have failed, for the dead letter. */
  readonly attempts: number;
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
  /** The name of a class that this process would need to read it. Without one, the row keeps what it had. */
  readonly lacks?: string;
}

/** A row whose key was unknown, with its key. */
export interface Keyed extends Lease {
  readonly key: string | null;
}

export interface DeadRow extends NewRow {
  readonly seq: string;
  readonly error: string;
  readonly attempts: number;
  /** In milliseconds since 1970. */
  readonly diedAt: number;
}

export interface DeadFilter {
  readonly queue: string | null;
  readonly id: string | null;
  readonly key?: string;
  /** How long ago it died, at least and at most, by the database's clock. */
  readonly minAgeMs?: number | null;
  readonly maxAgeMs?: number | null;
}

export interface Slot {
  /** The database's clock, in milliseconds since 1970. */
  readonly now: number;
  readonly row: Pick<NewRow, 'queue' | 'payload'> | null;
}

export interface HandlerRecord {
  readonly name: string;
  readonly queue: string;
  readonly types: readonly string[];
  /** Whether another name has taken its place. */
  readonly former: boolean;
  /** What else a sender must know of it, as JSON. Version 1 of the tables did not record that. */
  readonly route: string | null;
  /** Tells it from a handler of the same name in another outbox. */
  readonly token: string;
}

/** What a process that is alive says of itself. */
export interface ProcessRecord {
  readonly id: string;
  /** JSON. */
  readonly state: string;
}

/** The row of a queue that has been due for the longest time. */
export interface Overdue {
  readonly queue: string;
  readonly ms: number;
  /** Null for a key that waits for `advance`. */
  readonly type: string | null;
  readonly lacks: string | null;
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
  /** Reads a slot, and locks its row until this transaction ends. */
  slot(slot: string): Awaitable<Slot>;

  /** Makes the first row of each new key claimable. Says whether to call it again. */
  advance(queue: string): Awaitable<boolean>;
  /** Leases rows that are due, longest due first. One whose lease had run out is suspected more. */
  claim(claim: Claim): Awaitable<ClaimedRow[]>;
  /** Gives the `seq` of those that are still leased. */
  renew(rows: readonly Lease[], leaseMs: number): Awaitable<string[]>;
  /** Notes that the row is about to run alone. Says whether it is still leased. */
  markAlone(row: Lease): Awaitable<boolean>;
  /** Deletes rows, and moves their keys on. Gives the `seq` of those that were still leased. */
  finish(rows: readonly Finished[]): Awaitable<string[]>;
  putBack(rows: readonly Returned[]): Awaitable<void>;
  /** Ends the leases of rows whose key was unknown, and puts each in its key's line by its `seq`, unsuspected. */
  setKeys(rows: readonly Keyed[]): Awaitable<void>;
  peek(interests: readonly Interest[]): Awaitable<Outlook[]>;
  /** Whether any of these rows is due or leased. */
  isBusy(interests: readonly Interest[]): Awaitable<boolean>;
  /** Deletes some digests that have expired. Says whether to call it again. */
  forget(): Awaitable<boolean>;

  /** For each of these queues that has a row which is due, and so not leased, the first. */
  overdue(queues: readonly string[]): Awaitable<Overdue[]>;
  /** Whether any row waits behind the head of this key. */
  hasLine(queue: string, key: string): Awaitable<boolean>;
  /** Makes the times of all waiting rows and digests earlier, as if this much had passed. */
  age(ms: number): Awaitable<void>;

  /** The dead letters that come after one `seq` in this order, or from the start. */
  deadRows(filter: DeadFilter, after: string | null, limit: number, newestFirst?: boolean): Awaitable<DeadRow[]>;
  countDead(filter: DeadFilter): Awaitable<number>;
  lastDead(): Awaitable<string>;
  /** Deletes the oldest dead letters up to one `seq`, and gives them. */
  takeDead(filter: DeadFilter, upTo: string, limit: number): Awaitable<DeadRow[]>;
  deleteDead(filter: DeadFilter): Awaitable<number>;
  backlog(): Awaitable<Backlog[]>;

  handlers(): Awaitable<HandlerRecord[]>;
  /** Keeps other processes from changing the records until this transaction ends. */
  lockHandlers(): Awaitable<void>;
  saveHandler(record: HandlerRecord): Awaitable<void>;
  /** Those whose time has not run out. */
  processes(): Awaitable<ProcessRecord[]>;
  /** Says that a process counts as alive for so long from now, which may be 0. Deletes those whose time has run out. */
  saveProcess(record: ProcessRecord, aliveMs: number): Awaitable<void>;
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
  /** The version of the tables, or 0 if there are none. It creates nothing. */
  version(): Promise<number>;
  /** Makes the tables, or brings them to this version, unless another process has. */
  migrate(): Promise<void>;
  /** Runs one statement by itself. */
  run<T>(statement: (queries: Queries) => Awaitable<T>, access?: 'read'): Promise<T>;
  /** Like `renew`, and does not wait for connections that handlers hold. */
  renew(rows: readonly Lease[], leaseMs: number): Promise<string[]>;
  begin(purpose?: Purpose): Promise<OpenTransaction<Tx>>;
  /** Whether the same statement may succeed later. */
  isTransient(error: unknown): boolean;
  /** Whether the database undid a statement since it took too long, or met a lock: a smaller one may pass. */
  isTooSlow?(error: unknown): boolean;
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
