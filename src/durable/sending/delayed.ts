import { randomUUID } from 'node:crypto';
import { InFlight } from '../../async/in-flight.js';
import { ANY_CHANNEL, type MessageClass, type SendOptions } from '../../index.js';
import { inheritedMetadata } from '../../internal/causes.js';
import { channel, checkOptions, refuse, type Rules, text } from '../../internal/checks.js';
import { declarationOf } from '../../internal/messages.js';
import { isObject } from '../../internal/values.js';
import { EVERY, LATER, slotOf } from '../built-in.js';
import type { Clock } from '../clock.js';
import type { Codec } from '../codec.js';
import { checkEventClass, MAX_MS } from '../definition.js';
import { SCHEDULE_RULES, type ScheduleOptions, timingOf } from '../schedules/options.js';
import { rowAt, saveSchedule } from '../schedules/schedule.js';
import { atomically, type Awaitable, type Database, type DelayedRow, type Queries } from '../stores/contract.js';
import { escaped } from '../stores/text.js';
import { guard } from '../transactions/guard.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Transactions } from '../transactions/transactions.js';
import { Sender } from './sender.js';

type LaterOptions = SendOptions & { delayMs?: number; at?: Date };

const SEND_RULES: Rules = {
  id: text,
  channel: [(value) => value !== ANY_CHANNEL && channel[0](value), 'a string or a number'],
  metadata: [(value) => isObject(value) && Object.values(value).every(text[0]), 'an object of strings'],
};

const LATER_RULES: Rules = {
  ...SEND_RULES,
  delayMs: [(value) => typeof value === 'number' && value >= 0 && value <= MAX_MS, `a number from 0 to ${MAX_MS}`],
  at: [(value) => isDate(value) && Math.abs(value.getTime() - Date.now()) <= MAX_MS, 'a valid Date, within a century'],
};

// By its tag, since it may be of another realm.
const isDate = (value: unknown): value is Date => Object.prototype.toString.call(value) === '[object Date]';

/** One call's change of a slot. */
interface Change<T> {
  readonly caller: string;
  readonly slot: string;
  /** The verdict of a schema. */
  readonly checked?: Promise<unknown>;
  /** The queues that may get rows. */
  readonly queues: readonly string[];
  readonly isOneStatement: boolean;
  /** Whether it may run by itself in spite of `requireTransaction`. */
  readonly isExempt?: boolean;
  run(this: void, queries: Queries): Awaitable<T>;
}

/** `publishLater`, `publishEvery` and `cancel`. */
export class DelayedEvents {
  readonly pending = new InFlight();
  /** Outside a transaction, the last call for each slot, so that calls which are not awaited keep their order. */
  private readonly latest = new Map<string, Promise<unknown>>();

  constructor(
    private readonly database: Database<unknown>,
    private readonly clock: Clock,
    private readonly codec: Codec,
    private readonly transactions: Transactions<unknown>,
    private readonly onStored: (queues: ReadonlySet<string>) => void,
  ) {}

  async publish(event: object, options: LaterOptions): Promise<string> {
    const transaction = this.transactions.here();
    const { row, checked, id } = orFail(transaction, () => this.rowOf(event, options));
    const former = formerNamesOf(classOf(event)).map((name) => slotOf(name, id));
    if (transaction?.state === 'open' && !former.length) {
      // It needs no answer, so its statement can wait for the commit.
      await transaction.schedule(Promise.resolve(checked).then(() => row));
      return id;
    }
    const run = async (queries: Queries): Promise<void> => {
      for (const slot of former) await queries.cancel(slot);
      await queries.schedule(row);
    };
    const isOneStatement = !former.length;
    await this.apply({ caller: 'publishLater()', slot: row.slot, checked, queues: [LATER], isOneStatement, run });
    return id;
  }

  async publishEvery(event: object, options: ScheduleOptions): Promise<void> {
    const caller = 'publishEvery()';
    const { schedule, checked } = orFail(this.transactions.here(), () => {
      checkEvent(caller, event);
      checkOptions(caller, options, { ...SEND_RULES, ...SCHEDULE_RULES });
      const timing = timingOf(options);
      const inherited = { ...inheritedMetadata() };
      // Each time starts a flow of its own.
      delete inherited.causationId;
      delete inherited.correlationId;
      const heading = { id: timing.id, channel: options.channel, metadata: { ...inherited, ...options.metadata } };
      const { type, payload, checked } = this.codec.encode(event, heading);
      const schedule = { ...timing, type, event: payload };
      // It throws now if the time would make the event too large.
      rowAt(schedule, 0);
      return { schedule, checked };
    });
    const run = (queries: Queries): Promise<void> =>
      saveSchedule(queries, this.clock, schedule, formerNamesOf(classOf(event)));
    const slot = slotOf(schedule.type, schedule.id);
    // A schedule is declared at each start, where there is nothing for it to commit with.
    await this.apply({ caller, slot, checked, queues: [EVERY, LATER], isOneStatement: false, isExempt: true, run });
  }

  async cancel(type: MessageClass, id: string): Promise<boolean> {
    const [slot, ...former] = orFail(this.transactions.here(), () => {
      checkEventClass('cancel()', type);
      if (typeof id !== 'string') refuse('cancel()', id, 'the id of a schedule, or the one that publishLater() gave');
      const declaration = declarationOf(type);
      if (!declaration)
        throw new TypeError(`cancel() got ${type.name}, which has no @Message name: pass the event's own class.`);
      return [declaration.name, ...formerNamesOf(type)].map((name) => slotOf(name, id));
    });
    const cancelAll = async (queries: Queries): Promise<boolean> => {
      let wasHeld = false;
      for (const each of [slot, ...former]) if (await queries.cancel(each)) wasHeld = true;
      return wasHeld;
    };
    const run = former.length ? cancelAll : (queries: Queries) => queries.cancel(slot);
    return !!(await this.apply({ caller: 'cancel()', slot, queues: [], isOneStatement: !former.length, run }));
  }

  private rowOf(event: object, options: LaterOptions): { row: DelayedRow; checked?: Promise<unknown>; id: string } {
    checkEvent('publishLater()', event);
    checkOptions('publishLater()', options, LATER_RULES);
    if ((options?.delayMs === undefined) === (options?.at === undefined))
      throw new TypeError('publishLater() needs to know when: pass either `delayMs` or `at`.');
    const id = options.id || randomUUID();
    // The caller may set a timer under one id again and again, and no firing must pass for a repeat of another.
    const eventId = options.id ? `${id}@${randomUUID()}` : id;
    const metadata = { ...inheritedMetadata(), ...options.metadata };
    const { type, payload, checked } = this.codec.encode(event, { id: eventId, channel: options.channel, metadata });
    const at = options.at ? options.at.getTime() - this.clock.aheadMs - this.clock.stoppedMs() : null;
    const when = { slot: slotOf(type, id), delayMs: options.delayMs ?? null, at };
    const row = { queue: LATER, type, id: escaped(eventId), key: null, digest: null, service: null, payload, ...when };
    return { row, checked, id };
  }

  /** Gives nothing if a rollback to a savepoint took the change back first. */
  private async apply<T>(change: Change<T>): Promise<T | undefined> {
    const { caller, slot, checked, queues, isOneStatement, isExempt, run } = change;
    const { database, transactions } = this;
    const transaction = transactions.here();
    if (transaction?.state === 'open') {
      for (const queue of queues) transaction.queues.add(queue);
      // If the call is not awaited, a rollback may come between its statements.
      const state = {
        get isOpen(): boolean {
          return transaction.state !== 'failed';
        },
      };
      return transaction.immediately((queries) => run(guard(queries, state)), checked);
    }
    const refusal = transactions.refusal(caller, transaction, isExempt);
    if (refusal) throw refusal;
    const result = await this.inOrder(slot, async () => {
      await transaction?.outlived(caller);
      await checked;
      try {
        return await (isOneStatement ? database.run(run) : atomically(database, run));
      } catch (error) {
        if (database.isTransient(error)) Sender.here()?.excuse(error);
        throw error;
      }
    });
    this.onStored(new Set(queues));
    return result;
  }

  private inOrder<T>(slot: string, work: () => Awaitable<T>): Promise<T> {
    const result = (this.latest.get(slot) ?? Promise.resolve()).then(work);
    const forget = (): unknown => this.latest.get(slot) === settled && this.latest.delete(slot);
    const settled: Promise<unknown> = result.then(forget, forget);
    this.latest.set(slot, settled);
    void Sender.here()?.storing.add(result);
    return this.pending.add(result);
  }
}

const classOf = (event: object): MessageClass =>
  (Object.getPrototypeOf(event) as object | null)?.constructor as MessageClass;

/** A timer or schedule that was stored under one of these is still the same. */
const formerNamesOf = (type: MessageClass): readonly string[] => declarationOf(type)?.formerNames ?? [];

function checkEvent(caller: string, event: object): void {
  if (typeof event !== 'object' || !event) refuse(caller, event, 'an instance of an event class');
  checkEventClass(caller, classOf(event));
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
