import { checkOptions, flag, refuse, text } from '../internal/checks.js';
import { isBuiltIn } from './built-in.js';
import type { surveyQueues } from './handlers/presence.js';
import type { Registry } from './handlers/registry.js';
import { wholeKey } from './handlers/selection.js';
import {
  atomically,
  type Awaitable,
  type Database,
  type DeadFilter,
  type DeadRow,
  type Queries,
  UNKNOWN_KEY,
} from './stores/contract.js';
import { escaped, isDigest, unescaped } from './stores/text.js';
import type { Transaction } from './transactions/transaction.js';
import type { Transactions } from './transactions/transactions.js';
import type { DeadLetter, DeadLetterFilter, HandlerStatus } from './types.js';

const PAGE = 100;
const FILTER = { handler: text, id: text };

/** A letter's stored key, and how long ago it died. Only the command asks by these. */
export type CommandFilter = Pick<DeadFilter, 'key' | 'minAgeMs' | 'maxAgeMs'>;

/** What an operator asks of an outbox: its backlog, its dead letters, and retiring a handler. */
export class Operations {
  constructor(
    private readonly database: Database<unknown>,
    private readonly registry: Registry,
    private readonly transactions: Pick<Transactions<unknown>, 'here'>,
    private readonly onStored: (queues: ReadonlySet<string>) => void,
    private readonly survey: (queries: Queries, queues: readonly string[]) => ReturnType<typeof surveyQueues>,
  ) {}

  async status(): Promise<HandlerStatus[]> {
    const { registry } = this;
    await this.readRecords();
    const backlog = await this.run((queries) => queries.backlog(), 'read');
    const own = registry.usable.map(({ queue }) => queue);
    const queues = new Set([...own, ...[...registry.records, ...backlog].map(({ queue }) => queue)]);
    const { known, stalled } = await this.run((queries) => this.survey(queries, [...queues]), 'read');
    return [...queues]
      .map((queue) => {
        const { waiting = 0, dead = 0, oldestMs = 0 } = backlog.find((each) => each.queue === queue) ?? {};
        const state = { known: isBuiltIn(queue) || known.has(queue), stalled: stalled.has(queue) };
        return { handler: registry.nameOfQueue(queue), waiting, dead, oldestMs: Math.round(oldestMs), ...state };
      })
      .sort((a, b) => (a.handler < b.handler ? -1 : 1));
  }

  async *deadLetters(
    given: DeadLetterFilter & { newestFirst?: boolean } = {},
    more?: CommandFilter,
  ): AsyncGenerator<DeadLetter> {
    checkOptions('deadLetters()', given, { ...FILTER, newestFirst: flag });
    const filter = await this.filterOf(given, more);
    for (let after: string | null = null; ;) {
      const rows: DeadRow[] = await this.run(
        (queries) => queries.deadRows(filter, after, PAGE, given.newestFirst),
        'read',
      );
      for (const row of rows) yield this.letterOf(row, await this.keyOf(row));
      if (rows.length < PAGE) return;
      after = rows[PAGE - 1].seq;
    }
  }

  async countDead(given: DeadLetterFilter, more: CommandFilter): Promise<number> {
    const filter = await this.filterOf(given, more);
    return this.run((queries) => queries.countDead(filter), 'read');
  }

  async replay(
    given: DeadLetterFilter = {},
    more?: CommandFilter,
    onProgress?: (count: number) => void,
  ): Promise<number> {
    checkOptions('replayDeadLetters()', given, FILTER);
    const filter = await this.filterOf(given, more);
    // One that fails again meanwhile is not replayed twice.
    const last = await this.run((queries) => queries.lastDead(), 'read');
    const move = async (queries: Queries): Promise<string[]> => {
      const rows = await queries.takeDead(filter, last, PAGE);
      if (rows.length) await queries.append(rows);
      return rows.map(({ queue }) => queue);
    };
    for (let total = 0; ;) {
      const transaction = this.joined();
      const queues = await (transaction
        ? transaction.include(move(transaction.queries))
        : atomically(this.database, move));
      if (!queues.length) return total;
      total += queues.length;
      onProgress?.(total);
      if (transaction) for (const queue of queues) transaction.queues.add(queue);
      else this.onStored(new Set(queues));
    }
  }

  async delete(given: DeadLetterFilter, more?: CommandFilter): Promise<number> {
    if (given === undefined) refuse('deleteDeadLetters()', given, 'a filter, or {} for all');
    checkOptions('deleteDeadLetters()', given, FILTER);
    const filter = await this.filterOf(given, more);
    // An id that happens to be missing must not widen what is deleted.
    const unset = Object.entries(given).find(([, value]) => value === undefined);
    if (unset) refuse(`\`${unset[0]}\` of deleteDeadLetters()`, undefined, 'a string, or leave it out');
    return this.run((queries) => queries.deleteDead(filter));
  }

  async retire(name: string): Promise<number> {
    const { registry } = this;
    if (typeof name !== 'string' || isBuiltIn(name)) refuse('retire()', name, 'the name of a durable handler');
    await this.readRecords();
    if (registry.usable.some(({ definition }) => definition.name === name))
      throw new Error(`'${name}' is a handler of this process, so it cannot be retired: remove it first.`);
    const queue = registry.queueNamed(escaped(name));
    // Its rows are its successor's.
    if (registry.nameOfQueue(queue) !== name) return 0;
    const count = await this.run((queries) => queries.retire(queue));
    await this.readRecords();
    return count;
  }

  /** Of a long key the row has only a digest, so it takes the handler to find it. */
  private async keyOf({ queue, type, key, payload }: DeadRow): Promise<string | undefined> {
    if (key === null || key === UNKNOWN_KEY) return undefined;
    const handler = isDigest(key) && this.registry.usable.find((each) => each.queue === queue);
    if (!handler) return unescaped(key);
    try {
      const bases = handler.refs.map((ref) => ref.type);
      return wholeKey(handler.definition, (await this.registry.codec.decode(type, payload, bases)).event, key);
    } catch {
      // The event may have died of being unreadable.
      return key;
    }
  }

  private letterOf({ queue, id, type, payload, error, attempts, diedAt }: DeadRow, key?: string): DeadLetter {
    return {
      handler: this.registry.nameOfQueue(queue),
      id: unescaped(id),
      type,
      ...(key !== undefined && { key }),
      payload,
      error: unescaped(error),
      attempts,
      diedAt: new Date(diedAt),
    };
  }

  private async filterOf({ handler, id }: DeadLetterFilter, more: CommandFilter | undefined): Promise<DeadFilter> {
    await this.readRecords();
    return {
      ...more,
      queue: handler === undefined ? null : this.registry.queueNamed(escaped(handler)),
      id: id === undefined ? null : escaped(id),
    };
  }

  private async readRecords(): Promise<void> {
    this.registry.setRecords(await this.run((queries) => queries.handlers(), 'read'));
  }

  /** Inside a transaction it uses that where it can: the connection may be the only one. */
  private joined(): Transaction<unknown> | undefined {
    const transaction = this.transactions.here();
    return transaction?.state === 'open' && !transaction.queries.isForeign ? transaction : undefined;
  }

  private async run<T>(statement: (queries: Queries) => Awaitable<T>, access?: 'read'): Promise<T> {
    const transaction = this.joined();
    if (!transaction) return this.database.run(statement, access);
    return transaction.include(Promise.resolve(statement(transaction.queries)));
  }
}
