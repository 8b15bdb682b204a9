import { tick } from '../../internal/unit-of-work.js';
import { type Control, controlOf, EndedEarlyError, mayHideEnding, restOf } from './statements.js';
import type { Transaction } from './transaction.js';

/** Runs a statement of the outbox's own on the transaction's connection, and gives its rows. */
export type Ask = (sql: string) => PromiseLike<unknown[]>;

/** How a statement that controls the transaction is run. */
export interface Plan {
  /** What to run in its place. */
  readonly instead?: string;
  /** Called when it has succeeded. */
  done(): void;
}

export interface Rules {
  /** Whether the outbox began the transaction, and so ends it. */
  readonly isOurs: boolean;
  /** Whether the driver lets one statement be put in the place of another. */
  readonly rewrites: boolean;
  /** Whether it may have savepoints from before the outbox joined it. */
  readonly isOlder?: boolean;
}

/** The savepoint that stands for the work's own BEGIN. */
const BEGUN = 'outbox_begun';

/** Follows the statements of one transaction's work: its savepoints count, and it cannot end what it did not begin. */
export class Watch {
  /** Whether a statement has failed, which on PostgreSQL may have aborted the transaction. */
  hasFailed = false;
  /** Set once the work has ended the transaction. */
  ending: EndedEarlyError | undefined;
  private readonly savepoints: { readonly name: string; readonly at: number }[] = [];
  private hasBegun = false;

  constructor(
    private readonly transaction: Transaction<unknown>,
    private readonly rules: Rules,
  ) {}

  get isOpen(): boolean {
    return this.transaction.state === 'open';
  }

  /** Gives nothing for an ordinary statement, and throws for one that must not run. */
  plan(sql: string, control = controlOf(sql)): Plan | undefined {
    // It would run by itself, outside any transaction.
    if (this.ending && this.rules.isOurs) throw this.ending;
    if (!control) return undefined;
    if ('name' in control) return { done: () => this.follow(control.verb, control.name) };
    const { verb } = control;
    if (this.rules.rewrites && !this.ending && !restOf(sql) && this.hasBegun === (verb !== 'begin'))
      return this.asSavepoint(verb);
    if (!this.rules.isOurs && !this.hasBegun) return { done: () => verb !== 'begin' && this.end(verb === 'rollback') };
    const error = new Error(
      `${verb.toUpperCase()} was refused inside a transaction of the outbox, which rolls back, so its events were not ` +
        'stored: use a savepoint, or give each BEGIN its COMMIT or ROLLBACK before the next, as statements of their own.',
    );
    this.transaction.doom(error);
    throw error;
  }

  /** Runs a statement on PostgreSQL. `execute` is called at once for an ordinary one, which so keeps its turn. */
  async run<R>(sql: string, execute: (instead?: string) => PromiseLike<R>, ask: Ask): Promise<R> {
    const control = controlOf(sql);
    const plan = this.plan(sql, control);
    if (plan?.instead && control?.verb === 'begin') await this.checkLevel(control, ask);
    else if (control?.verb === 'commit' && !plan?.instead && this.transaction.hasRows) await this.refuseCommit(ask);
    const start = mayHideEnding(sql) ? await startOf(ask) : undefined;
    try {
      const result = await execute(plan?.instead);
      plan?.done();
      return result;
    } catch (error) {
      this.hasFailed = true;
      throw error;
    } finally {
      if (start && ((await startOf(ask)) ?? start) !== start) this.end(false);
    }
  }

  private asSavepoint(verb: 'begin' | 'commit' | 'rollback'): Plan {
    if (verb === 'begin') {
      this.hasBegun = true;
      return { instead: `savepoint ${BEGUN}`, done: () => this.follow('savepoint', BEGUN) };
    }
    const release = `release savepoint ${BEGUN}`;
    return {
      instead: verb === 'commit' ? release : `rollback to savepoint ${BEGUN}; ${release}`,
      done: () => {
        if (verb === 'rollback') this.follow('rollbackTo', BEGUN);
        this.follow('release', BEGUN);
        this.hasBegun = false;
      },
    };
  }

  private follow(verb: 'savepoint' | 'release' | 'rollbackTo', name: string): void {
    const { savepoints, transaction } = this;
    if (verb === 'savepoint') return void savepoints.push({ name, at: tick() });
    let at = savepoints.length - 1;
    while (at >= 0 && savepoints[at].name !== name) at--;
    if (verb === 'release') return void savepoints.splice(at < 0 ? savepoints.length : at);
    if (at >= 0 || this.rules.isOlder) {
      savepoints.length = at + 1;
      transaction.takeBack(at < 0 ? 0 : savepoints[at].at);
    } else if (transaction.hasRows) {
      transaction.doom(
        new Error(
          `The outbox did not see the savepoint '${name}' being made, so it cannot tell which events to take back: ` +
            'run SAVEPOINT as a statement of its own.',
        ),
      );
    }
  }

  private end(isRollback: boolean): void {
    this.ending ??= new EndedEarlyError();
    if (this.rules.isOurs || this.transaction.hasRows) this.transaction.doom(this.ending);
    if (isRollback) this.transaction.takeBack(0);
  }

  private async checkLevel({ isolationLevel }: Control & { verb: 'begin' }, ask: Ask): Promise<void> {
    try {
      if (isolationLevel) await checkLevel(isolationLevel, ask);
    } catch (error) {
      this.hasBegun = false;
      throw error;
    }
  }

  private async refuseCommit(ask: Ask): Promise<never> {
    // Whoever is refused a COMMIT takes the transaction for ended, and may give its connection back.
    await ask('rollback');
    this.end(true);
    throw new Error(
      'COMMIT came before the events of its transaction were stored, so it was rolled back: commit after the work has returned.',
    );
  }
}

export const rolledBack = (options?: ErrorOptions): Error =>
  new Error(
    'The transaction was rolled back, since one of its statements failed: let that error through, or use a savepoint.',
    options,
  );

/** Tells one transaction from the next. It gives nothing in one that a failed statement has aborted. */
const startOf = (ask: Ask): PromiseLike<unknown> =>
  ask('select extract(epoch from now())::text as start').then(
    ([row]) => (row as { start: string }).start,
    () => undefined,
  );

/** Throws unless the transaction runs at this isolation level, in any spelling. */
export async function checkLevel(wanted: string, ask: Ask): Promise<void> {
  const [{ level }] = (await ask("select current_setting('transaction_isolation') as level")) as [{ level: string }];
  const lettersOf = (text: string): string => text.toLowerCase().replace(/[^a-z]/g, '');
  if (lettersOf(wanted) === lettersOf(level)) return;
  throw new Error(
    `A transaction asked for the isolation level '${wanted}' inside one of the outbox that runs at '${level}', and a ` +
      'savepoint cannot change that: leave the level out, or make it the default of the connection or the adapter.',
  );
}
