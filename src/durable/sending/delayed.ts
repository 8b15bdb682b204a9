import { randomUUID } from 'node:crypto';
import { InFlight } from '../../async/in-flight.js';
import { ANY_CHANNEL, type MessageClass, type SendOptions } from '../../index.js';
import { inheritedMetadata } from '../../internal/causes.js';
import { channel, checkOptions, refuse, type Rule, text } from '../../internal/checks.js';
import { declarationOf } from '../../internal/messages.js';
import { isObject } from '../../internal/values.js';
import type { Codec } from '../codec.js';
import { checkEventClass, MAX_MS } from '../definition.js';
import type { Awaitable, Database, DelayedRow, Queries } from '../stores/contract.js';
import { escaped, indexable } from '../stores/text.js';
import { LATER } from '../targets/later.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Transactions } from '../transactions/transactions.js';
import { Sender } from './sender.js';

const RULES: Record<string, Rule> = {
  id: text,
  channel: [(value) => value !== ANY_CHANNEL && channel[0](value), 'a string or a number'],
  metadata: [(value) => isObject(value) && Object.values(value).every(text[0]), 'an object of strings'],
  delayMs: [(value) => typeof value === 'number' && value >= 0 && value <= MAX_MS, `a number from 0 to ${MAX_MS}`],
  at: [(value) => isDate(value) && Math.abs(value.getTime() - Date.now()) <= MAX_MS, 'a valid Date, within a century'],
};

// By its tag, since it may be of another realm.
const isDate = (value: unknown): value is Date => Object.prototype.toString.call(value) === '[object Date]';

const slotOf = (type: string, id: string): string => indexable(`${type} ${id}`);

/** `publishLater` and `cancel`. */
export class DelayedEvents {
  readonly pending = new InFlight();
  /** Outside a transaction, the last call for each slot, so that calls which are not awaited keep their order. */
  private readonly latest = new Map<string, Promise<unknown>>();

  constructor(
    private readonly database: Database<unknown>,
    private readonly codec: Codec,
    private readonly transactions: Transactions<unknown>,
    private readonly onStored: (queues: ReadonlySet<string>) => void,
  ) {}

  async publish(event: object, options: SendOptions & { delayMs?: number; at?: Date }): Promise<string> {
    const transaction = this.transactions.here();
    const { row, checked, id } = orFail(transaction, () => this.rowOf(event, options));
    if (transaction?.state === 'open') {
      await transaction.schedule(Promise.resolve(checked).then(() => row));
      return id;
    }
    this.checkAlone('publishLater()', transaction);
    await this.alone(row.slot, async () => {
      await transaction?.outlived('publishLater()');
      await checked;
      await this.run((queries) => queries.schedule(row));
    });
    this.onStored(new Set([LATER]));
    return id;
  }

  async cancel(type: MessageClass, id: string): Promise<boolean> {
    const transaction = this.transactions.here();
    const slot = orFail(transaction, () => {
      checkEventClass('cancel()', type);
      if (typeof id !== 'string') refuse('cancel()', id, 'the id that publishLater() gave');
      const declaration = declarationOf(type);
      if (!declaration)
        throw new TypeError(`cancel() got ${type.name}, which has no @Message name: pass the event's own class.`);
      return slotOf(declaration.name, id);
    });
    if (transaction?.state === 'open') return transaction.cancel(slot);
    this.checkAlone('cancel()', transaction);
    return this.alone(slot, async () => {
      await transaction?.outlived('cancel()');
      return this.run((queries) => queries.cancel(slot));
    });
  }

  private rowOf(
    event: object,
    options: SendOptions & { delayMs?: number; at?: Date },
  ): {
    row: DelayedRow;
    checked: Promise<unknown> | undefined;
    id: string;
  } {
    if (typeof event !== 'object' || !event) refuse('publishLater()', event, 'an instance of an event class');
    checkEventClass('publishLater()', (Object.getPrototypeOf(event) as object | null)?.constructor);
    checkOptions('publishLater()', options, RULES);
    if ((options?.delayMs === undefined) === (options?.at === undefined))
      throw new TypeError('publishLater() needs to know when: pass either `delayMs` or `at`.');
    const id = options.id || randomUUID();
    const metadata = { ...inheritedMetadata(), ...options.metadata };
    const { type, payload, checked } = this.codec.encode(event, { id, channel: options.channel, metadata });
    const when = { slot: slotOf(type, id), delayMs: options.delayMs ?? null, at: options.at?.getTime() ?? null };
    const row = { queue: LATER, type, id: escaped(id), key: null, digest: null, service: null, payload, ...when };
    return { row, checked, id };
  }

  private checkAlone(what: string, ended: Transaction<unknown> | undefined): void {
    const refusal = this.transactions.refusal(what, ended);
    if (refusal) throw refusal;
  }

  private async run<T>(statement: (queries: Queries) => Awaitable<T>): Promise<T> {
    try {
      return await this.database.run(statement);
    } catch (error) {
      if (this.database.isTransient(error)) Sender.here()?.excuse(error);
      throw error;
    }
  }

  private alone<T>(slot: string, work: () => Awaitable<T>): Promise<T> {
    const result = (this.latest.get(slot) ?? Promise.resolve()).then(work);
    const forget = (): unknown => this.latest.get(slot) === settled && this.latest.delete(slot);
    const settled: Promise<unknown> = result.then(forget, forget);
    this.latest.set(slot, settled);
    void Sender.here()?.storing.add(result);
    return this.pending.add(result);
  }
}

/** A transaction must not commit without an event that it meant to have, even if the error is caught. */
function orFail<T>(transaction: Transaction<unknown> | undefined, work: () => T): T {
  try {
    return work();
  } catch (error) {
    transaction?.fail(error);
    throw error;
  }
}
