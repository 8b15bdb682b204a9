import { EventAggregator } from '../../index.js';
import { isBuiltIn } from '../built-in.js';
import { Codec } from '../codec.js';
import { surveyQueues } from '../handlers/presence.js';
import { Registry } from '../handlers/registry.js';
import { LEASE_MS } from '../open.js';
import { type CommandFilter, Operations } from '../operations.js';
import type { Database } from '../stores/contract.js';
import { indexable, isDigest } from '../stores/text.js';
import type { DeadLetterFilter, HandlerStatus } from '../types.js';
import type { Arguments } from './arguments.js';
import { countOf, durationOf, jsonOf, printable, tableOf } from './text.js';

/** Where the command runs and prints. */
export interface Terminal {
  readonly cwd: string;
  readonly url: string | undefined;
  /** Whether a person is looking at standard error. */
  readonly isInteractive: boolean;
  stdout(text: string): Promise<void>;
  stderr(text: string): void;
}

const TABLE_ROWS = 50;
const TABLE_ERROR = 200;

/** The commands that work on an outbox's rows. Each gives its exit status. */
export class Actions {
  private readonly operations: Operations;

  constructor(
    database: Database<unknown>,
    private readonly given: Arguments,
    private readonly terminal: Terminal,
  ) {
    // Those of a process that has no handler and no transaction.
    this.operations = new Operations(
      database,
      new Registry(new EventAggregator(), new Codec()),
      { here: () => undefined },
      (queues) => database.announce(queues),
      (queries, queues) => surveyQueues(queries, queues, LEASE_MS),
    );
  }

  async status(): Promise<number> {
    const handlers = await this.operations.status();
    const rows = handlers.map(({ handler, waiting, dead, oldestMs, known, stalled }) => {
      const state = [stalled && 'stalled', !known && 'no live process'].filter(Boolean).join(', ') || 'ok';
      return [handler, waiting, dead, waiting ? durationOf(oldestMs) : '-', state];
    });
    const headings = ['HANDLER', 'WAITING', 'DEAD', 'OLDEST', 'STATE'];
    await this.print(handlers, rows.length ? tableOf(headings, rows) : 'The outbox has no handlers yet.\n');
    const problems = this.given.check ? handlers.flatMap(problemsOf) : [];
    for (const problem of problems) this.terminal.stderr(`${printable(problem)}\n`);
    return problems.length ? 1 : 0;
  }

  async dead(): Promise<number> {
    const { terminal, operations } = this;
    const { json, limit = json ? Infinity : TABLE_ROWS } = this.given;
    const [filter, more] = await this.filters();
    const rows = [];
    let count = 0;
    for await (const letter of operations.deadLetters({ ...filter, newestFirst: true }, more)) {
      const { diedAt, handler, type, id, key = '-', attempts, error } = letter;
      const excerpt = error.length > TABLE_ERROR ? `${error.slice(0, TABLE_ERROR)}... (see --json)` : error;
      // One at a time, since there may be more than fit in memory.
      if (json) await terminal.stdout(`${count ? ',' : '['}\n${jsonOf(letter)}`);
      else rows.push([`${diedAt.toISOString().slice(0, 19)}Z`, handler, type, id, key, attempts, excerpt]);
      if (++count === limit) break;
    }
    if (json) await terminal.stdout(count ? '\n]\n' : '[]\n');
    else if (!count) await terminal.stdout('No dead letters.\n');
    else {
      const total = count < limit ? count : await operations.countDead(filter, more);
      const note = total > count ? `These are the newest ${count} of ${total}. Raise --limit to see more.\n` : '';
      await terminal.stdout(tableOf(['DIED', 'HANDLER', 'TYPE', 'ID', 'KEY', 'ATTEMPTS', 'ERROR'], rows) + note);
    }
    return 0;
  }

  async replay(): Promise<number> {
    const { terminal, operations } = this;
    const [filter, more] = await this.filters();
    const total = terminal.isInteractive ? await operations.countDead(filter, more) : 0;
    const show = (text: string): unknown => total && terminal.stderr(`\r${text}\x1b[K`);
    const replayed = await operations
      .replay(filter, more, (count) => show(`Replaying: ${count} of ${total}`))
      .finally(() => show(''));
    this.checkFound(replayed);
    return this.print({ replayed }, `Replayed ${countOf(replayed, 'dead letter')}.\n`);
  }

  async delete(): Promise<number> {
    const [filter, more] = await this.filters();
    if (!this.given.yes) {
      const count = await this.operations.countDead(filter, more);
      return this.askFirst({ wouldDelete: count }, countOf(count, 'dead letter'));
    }
    const deleted = await this.operations.delete(filter, more);
    this.checkFound(deleted);
    return this.print({ deleted }, `Deleted ${countOf(deleted, 'dead letter')}.\n`);
  }

  async retire(): Promise<number> {
    const name = this.given.operand!;
    if (isBuiltIn(name)) throw new Error(`${name} is built in. Name a handler of the application.`);
    const { known, waiting, dead } = await this.statusOf(name);
    if (known) throw new Error(`A live process has "${name}". Deploy the application without it first.`);
    if (!this.given.yes) {
      const rows = `${countOf(waiting, 'waiting event')} and ${countOf(dead, 'dead letter')}`;
      return this.askFirst({ wouldDelete: waiting + dead }, `the handler ${name}, with ${rows}`);
    }
    const deleted = await this.operations.retire(name);
    return this.print({ deleted }, `Retired ${printable(name)}, and deleted ${countOf(deleted, 'event')}.\n`);
  }

  private async filters(): Promise<[DeadLetterFilter, CommandFilter]> {
    const { handler, id, key, ...ages } = this.given.filter;
    // A misspelt name must not pass for a handler without dead letters.
    if (handler !== undefined && !isBuiltIn(handler)) await this.statusOf(handler);
    // `dead` shows a long key as its digest.
    const stored = key === undefined || isDigest(key) ? key : indexable(key);
    return [
      { ...(handler !== undefined && { handler }), ...(id !== undefined && { id }) },
      { ...ages, key: stored },
    ];
  }

  /** A misspelt id or key must not pass for a letter that was dealt with. */
  private checkFound(count: number): void {
    const { id, key } = this.given.filter;
    const named = [id && `--id ${id}`, key && `--key ${key}`].filter(Boolean).join(' ');
    if (!count && named) throw new Error(`No dead letter matches ${named}. See event-outbox dead.`);
  }

  private async statusOf(name: string): Promise<HandlerStatus> {
    const handlers = await this.operations.status();
    const status = handlers.find(({ handler }) => handler === name);
    if (status) return status;
    const names = handlers.map(({ handler }) => handler).join(', ');
    throw new Error(`There is no handler "${name}". ${names ? `Use one of ${names}.` : 'The outbox has none yet.'}`);
  }

  private async askFirst(value: object, what: string): Promise<never> {
    await this.print(value, '');
    throw new Error(`This would delete ${what}. Add --yes to do it.`);
  }

  private async print(value: unknown, text: string): Promise<0> {
    await this.terminal.stdout(this.given.json ? `${jsonOf(value)}\n` : text);
    return 0;
  }
}

function problemsOf({ handler, dead, stalled, known }: HandlerStatus): string[] {
  let cause = known ? "The application's log has the cause." : 'No live process has it.';
  // It counts as known even when nothing is running.
  if (isBuiltIn(handler)) cause = 'Check that a process which knows its classes is running, and then its log.';
  return [
    ...(stalled ? [`${handler} is stalled. ${cause}`] : []),
    ...(dead ? [`${handler} has ${countOf(dead, 'dead letter')}.`] : []),
  ];
}
