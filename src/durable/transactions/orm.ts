// Transactions that belong to an ORM, which the outbox reaches through an adapter.
import { randomUUID } from 'node:crypto';
import { ignore } from '../../internal/values.js';
import type { Adapter, AdapterHost, TransactionCall } from '../adapters/adapter.js';
import { faultText } from '../causes.js';
import type { Queries } from '../stores/contract.js';
import { type Begin, Slot } from './frames.js';
import { afterEnd } from './guard.js';
import type { Session } from './session.js';
import { controlOf } from './statements.js';
import type { Transaction } from './transaction.js';
import { type Ask, checkLevel, rolledBack, type Rules, Watch } from './watch.js';

/** What the store does for an adapter's transactions. */
export interface OrmStore {
  /** The outbox's statements, as they run through this function. */
  queriesOn(run: (sql: string, parameters: unknown[]) => Promise<unknown[]>): Queries;
  /** Runs a statement on a connection of the store's own. */
  query(sql: string, parameters: unknown[]): Promise<unknown[]>;
}

/** One transaction that is being followed. */
interface Followed {
  readonly transaction: Transaction<unknown>;
  readonly watch: Watch;
  readonly isOurs: boolean;
  readonly ask: Ask;
  readonly undo: (() => void)[];
  /** After `working`, it is the ORM's turn to commit or roll back. */
  phase: 'working' | 'ending' | 'over';
}

/** The same for all connections to one database, and for no other. */
const IDENTITY =
  'select current_database()::text as name, extract(epoch from pg_postmaster_start_time())::text as since';
const CANCEL = 'select pg_cancel_backend(pid) from pg_stat_activity where application_name = $1';

/** The host of one client. It outlasts an outbox, since instances that were derived from the client keep their wrappers. */
class Host implements AdapterHost<unknown> {
  orm: Orm | undefined;

  get isJoining(): boolean {
    return !!this.orm?.outbox?.isJoining;
  }

  transaction<T>(call: TransactionCall<unknown, T>): Promise<T> {
    return this.orm?.transaction(call) ?? passThrough(call);
  }

  statement<R>(tx: unknown, sql: string, run: () => PromiseLike<R>): PromiseLike<R> {
    return this.orm?.statement(tx, sql, run) ?? run();
  }
}

export const passThrough = async <T>(call: TransactionCall<unknown, T>): Promise<T> =>
  call.begin(async (tx) => call.work(tx));

// Shared by all copies of the package, since a hot reload may make a new one.
const shared = globalThis as Record<symbol, WeakMap<object, Host> | undefined>;
const hosts = (shared[Symbol.for('tsyringe-event-aggregator.adapted')] ??= new WeakMap());

/** The transactions of one adapter, for one outbox. */
export class Orm {
  private readonly followed = new WeakMap<object, Followed>();
  /** Set for the one call with which the outbox itself opens a transaction. */
  private readonly opening = new Slot<{ isSeen: boolean }>();
  /** Until it is set, and after `close`, the client's transactions pass through. */
  outbox: Pick<AdapterHost<unknown>, 'isJoining' | 'transaction'> | undefined;
  private detach: (() => void) | undefined;
  private savepoints = 0;
  private readonly host: Host;

  constructor(
    private readonly adapter: Adapter<unknown>,
    private readonly store: OrmStore,
  ) {
    hosts.set(adapter.client, (this.host = hosts.get(adapter.client) ?? new Host()));
  }

  /** Wraps the client, and tries that out. */
  async open(): Promise<void> {
    const { adapter } = this;
    if (this.host.orm)
      throw new TypeError("The adapter's client has an outbox already: close that first, or share it.");
    const undo = adapter.attach(this.host);
    this.host.orm = this;
    this.detach = () => (undo(), (this.host.orm = undefined));

    const opening = { isSeen: false };
    const [theirs] = await this.opening
      .run(opening, async () => adapter.transaction(async (tx) => adapter.query(tx, IDENTITY, [])))
      .catch((cause: unknown) => {
        const text = `The adapter's client could not run a statement of PostgreSQL: check its dialect and its connection. ${faultText(cause)}`;
        throw new Error(text, { cause });
      });
    if (!opening.isSeen) {
      throw new TypeError(
        'The adapter did not see a transaction of its client, so events would miss it: use a version of the ORM that docs/transactions.md lists.',
      );
    }
    const [ours] = await this.store.query(IDENTITY, []);
    const [a, b] = [theirs, ours] as { name: string; since: string }[];
    if (a.name === b.name && a.since === b.since) return;
    throw new Error(
      `The adapter's client is on the database '${a.name}', and the pool on '${b.name}'` +
        `${a.since === b.since ? '' : ' of another server'}: connect both to the same one.`,
    );
  }

  close(): void {
    this.detach?.();
    this.outbox = this.detach = undefined;
  }

  transactionOf(tx: unknown): Transaction<unknown> | undefined {
    return this.followed.get(tx as object)?.transaction;
  }

  /** A transaction that the outbox opens. That of a handler's call can be cancelled. */
  own<T>(isAttempt: boolean): Begin<Session, T> {
    return async (work) => {
      let opened: unknown;
      const body = async (tx: unknown): Promise<T> => {
        const session = this.session((opened = tx), { isOurs: true, rewrites: false });
        if (!isAttempt) return work(session);
        // A name, unlike a backend's id, ends with the transaction, so a late cancellation hits nobody else.
        const name = `outbox ${randomUUID()}`;
        await this.adapter.query(tx, `set local application_name = '${name}'`, []);
        return work({ ...session, abandon: () => this.store.query(CANCEL, [name]).then(ignore, ignore) });
      };
      try {
        return await this.opening.run({ isSeen: false }, () => this.adapter.transaction(body));
      } finally {
        this.letGo(opened);
      }
    };
  }

  /** One that the application opens. */
  theirs<T>(call: TransactionCall<unknown, T>): Begin<Session, T> {
    return (work) => call.begin((tx) => work(this.session(tx, { isOurs: false, rewrites: false })));
  }

  /** One that the application has begun by hand, if this is the ORM's. */
  joined(value: unknown): Session | undefined {
    if (!this.adapter.isTransaction?.(value)) return undefined;
    return this.session(value, { isOurs: false, rewrites: false, isOlder: true });
  }

  /** A savepoint that the ORM makes. */
  nested<T>(transaction: Transaction<unknown>, call: TransactionCall<unknown, T>): Begin<unknown, T> {
    return (work) => call.begin(async (tx) => work(await this.share(transaction, tx)));
  }

  /** A savepoint in the place of a further transaction. */
  absorbed<T>(transaction: Transaction<unknown>, outer: unknown, call: TransactionCall<unknown, T>): Begin<unknown, T> {
    const { ask } = this.followed.get(transaction.tx as object)!;
    const run = async (sql: string): Promise<unknown[]> => {
      if (transaction.state !== 'open') await transaction.outlived('A transaction');
      return ask(sql);
    };
    return async (work) => {
      if (call.isolationLevel) await checkLevel(call.isolationLevel, run);
      const tx = await this.share(transaction, call.derive?.(outer) ?? outer);
      const savepoint = `savepoint outbox_${++this.savepoints}`;
      await run(savepoint);
      try {
        const result = await work(tx);
        await run(`release ${savepoint}`);
        return result;
      } catch (error) {
        await run(`rollback to ${savepoint}`)
          .then(() => run(`release ${savepoint}`))
          .catch((failure) => transaction.doom(failure));
        throw error;
      }
    };
  }

  private session(tx: unknown, rules: Rules): Session {
    const { adapter } = this;
    const ask: Ask = (sql) => adapter.query(tx, sql, []);
    let followed: Followed;
    return {
      queries: this.store.queriesOn(async (sql, parameters) => adapter.query(tx, sql, parameters)),
      lend: (transaction) => {
        transaction.tx = tx;
        const watch = new Watch(transaction, rules);
        followed = { transaction, watch, isOurs: rules.isOurs, ask, undo: [], phase: 'working' };
        const watching = this.follow(followed, tx);
        return watching ? watching.then(() => watch) : watch;
      },
      checkOpen() {
        const { watch, transaction } = followed;
        if (watch.ending && (transaction.hasRows || rules.isOlder)) throw watch.ending;
        if (!watch.hasFailed) return undefined;
        // The ORM's COMMIT would roll back, and say nothing.
        return Promise.resolve(ask('select 1')).then(ignore, (cause) => {
          if (rules.isOurs || transaction.hasRows) throw rolledBack({ cause });
          transaction.takeBack(0);
        });
      },
      finish: () => {
        followed.phase = 'ending';
        // Only the outbox's own are guarded to the last.
        if (!rules.isOurs) this.letGo(tx);
      },
    };
  }

  private follow(followed: Followed, tx: unknown): Promise<void> | undefined {
    this.followed.set(tx as object, followed);
    const keep = (undo: void | (() => void)): void => void (undo && followed.undo.push(undo));
    const watching = this.adapter.watch?.(tx, this.host);
    return watching instanceof Promise ? watching.then(keep) : void keep(watching);
  }

  /** Follows one more object of the same transaction. */
  private async share(transaction: Transaction<unknown>, tx: unknown): Promise<unknown> {
    const followed = this.followed.get(transaction.tx as object)!;
    if (followed.phase === 'working' && this.followed.get(tx as object) !== followed) await this.follow(followed, tx);
    return tx;
  }

  private letGo(tx: unknown): void {
    const followed = this.followed.get(tx as object);
    if (!followed) return;
    followed.phase = 'over';
    unwatch(followed);
  }

  transaction<T>(call: TransactionCall<unknown, T>): Promise<T> {
    const opening = this.opening.get();
    const isOwn = opening && !opening.isSeen;
    if (isOwn) opening.isSeen = true;
    return this.outbox && !isOwn ? this.outbox.transaction(call) : passThrough(call);
  }

  statement<R>(tx: unknown, sql: string, run: () => PromiseLike<R>): PromiseLike<R> {
    const followed = this.followed.get(tx as object);
    if (!followed) return run();
    const { phase, isOurs, transaction, watch, ask } = followed;
    if (phase === 'working' && transaction.state !== 'failed') return watch.run(sql, run, ask);
    if (!isOurs) return run();
    if (phase === 'ending') {
      const verb = controlOf(sql)?.verb;
      // The connection is about to be somebody else's.
      if (verb === 'commit' || verb === 'rollback') return (unwatch(followed), run());
      if (transaction.state === 'storing') return run();
    }
    return Promise.reject(afterEnd('A statement'));
  }
}

function unwatch({ undo }: Followed): void {
  while (undo.length) undo.pop()!();
}

/** The driver's error, which has the SQLSTATE as its `code`, out of whatever an ORM has put around it. */
export function driverErrorOf(error: unknown): unknown {
  type Wrapped = {
    cause?: unknown;
    severity?: unknown;
    originalCode?: unknown;
    meta?: { driverAdapterError?: unknown };
  };
  let inner = error as Wrapped | undefined;
  for (let depth = 0; inner && depth < 4; depth++) {
    // Prisma keeps only a description of it.
    if (inner.originalCode) return { severity: 'ERROR', code: inner.originalCode };
    if (inner.severity) return inner;
    inner = (inner.meta?.driverAdapterError ?? inner.cause) as Wrapped | undefined;
  }
  return error;
}
