/** One call that opens a transaction, or a savepoint, with a callback. */
export interface TransactionCall<Tx, T> {
  /** The application's callback. */
  readonly work: (tx: Tx) => T | PromiseLike<T>;
  /** Does what the ORM would have done, with this callback in place of the application's. */
  readonly begin: (work: (tx: Tx) => Promise<T>) => PromiseLike<T>;
  /** The transaction that it was called on, if it asks for a savepoint. */
  readonly parent?: Tx;
  /** The level that it asks for, in any spelling. */
  readonly isolationLevel?: string;
  /** For a call that becomes a savepoint of `outer`: gives what `work` should get, if that is not `outer` itself. */
  readonly derive?: (outer: Tx) => Tx;
}

/** The outbox, as an adapter sees it. */
export interface AdapterHost<Tx> {
  /** Whether a transaction of the client would become a savepoint in this async context. */
  readonly isJoining: boolean;
  /** Runs the call, with its events. */
  transaction<T>(call: TransactionCall<Tx, T>): Promise<T>;
  /** Runs a statement of `tx` by `run`, unless it must be refused, and follows its savepoints. */
  statement<R>(tx: Tx, sql: string, run: () => PromiseLike<R>): PromiseLike<R>;
}

/** Makes an ORM's transactions the outbox's. `Tx` is what the ORM gives to a transaction's callback. */
export interface Adapter<Tx> {
  /** The ORM's client. One outbox at a time can have it. */
  readonly client: object;
  /** Opens a transaction on the client, as the application would. */
  transaction<T>(work: (tx: Tx) => Promise<T>): PromiseLike<T>;
  /** Runs SQL that has `$1`, `$2` and so on, and gives its rows. */
  query(tx: Tx, sql: string, parameters: unknown[]): PromiseLike<unknown[]>;
  /** Sends the client's transactions to `host.transaction`, and gives a function that undoes that. */
  attach(host: AdapterHost<Tx>): () => void;
  /**
   * Sends the savepoints of `tx` to `host.transaction`, and its statements to `host.statement`. A function that it gives
   * is called when the transaction is about to end.
   */
  watch?(tx: Tx, host: AdapterHost<Tx>): void | (() => void) | Promise<void | (() => void)>;
  /** Whether the value is one of the ORM's transactions, which `within` then takes as it is. */
  isTransaction?(value: unknown): boolean;
}
