import { setImmediate } from 'node:timers/promises';
import {
  atomically,
  type Awaitable,
  type Database,
  type Lease,
  type OpenTransaction,
  type Queries,
  VERSION,
} from '../stores/contract.js';
import { createStore, type Store } from '../stores/store.js';
import { MemoryQueries } from './memory-queries.js';
import { MemoryTables } from './memory-tables.js';

/** After so many transactions it lets timers and I/O have their turn. */
const BREATH = 100;

/** A database in memory, which has one transaction open at a time. `connection` is what a transaction's work gets. */
export class MemoryDatabase<Tx> implements Database<Tx> {
  readonly transactionLimit = 1;
  readonly hasOneConnection = true;
  readonly tables = new MemoryTables();
  readonly store: Store<Tx> = createStore('memory', () => this);
  private readonly queries: Queries;
  private lastTurn: Promise<void> | undefined;
  private begun = 0;

  constructor(
    private readonly connection: Tx,
    now: () => number,
  ) {
    this.queries = new MemoryQueries(this.tables, now);
  }

  run<T>(statement: (queries: Queries) => Awaitable<T>): Promise<T> {
    return atomically(this, statement);
  }

  renew(rows: readonly Lease[], leaseMs: number): Promise<string[]> {
    return this.run((queries) => queries.renew(rows, leaseMs));
  }

  async begin(): Promise<OpenTransaction<Tx>> {
    const { tables, connection, queries, lastTurn } = this;
    let leave!: () => void;
    this.lastTurn = new Promise((resolve) => (leave = resolve));
    await lastTurn;
    if (++this.begun % BREATH === 0) await setImmediate();
    const snapshot = { ...tables };
    const abandon = (): void => {
      Object.assign(tables, snapshot);
      leave();
    };
    const [commit, rollback] = [leave, abandon].map((end) => () => Promise.resolve(end()));
    return { connection, queries, commit, rollback, abandon, checkOpen() {} };
  }

  version = (): Promise<number> => Promise.resolve(VERSION);
  isTransient = (): boolean => false;
  isConflict = (): boolean => false;
  async migrate(): Promise<void> {}
  async watch(): Promise<void> {}
  announce(): void {}
  async close(): Promise<void> {}
}
