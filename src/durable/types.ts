import type {
  AwaitOptions,
  MessageClass,
  MessageContext,
  NotCommand,
  NotInferred,
  SendOptions,
  Subscription,
} from '../index.js';
import type { Transport } from '../wire/transport.js';
import type { DurableOptions, EventOf } from './definition.js';
import type { ScheduleOptions } from './schedules/options.js';
import type { Executor } from './stores/contract.js';

/** Options of `openOutbox`. */
export interface OutboxOptions {
  /** The classes that no durable handler names: those of fields, subclasses, and events for `publishLater`. */
  types?: readonly MessageClass[];
  /** With `false` this process stores events, and runs no durable handler, relay or delayed event. */
  consume?: boolean;
  /** With `false` it only checks the version of the tables. */
  migrate?: boolean;
  /** With `true`, a durable send outside a transaction is refused. */
  requireTransaction?: boolean;
  /** How often it looks for rows that it was not told of. The default is 1,000. */
  pollMs?: number;
  /** How long the rows of a process that has died stay its own. The default is 30,000. */
  leaseMs?: number;
}

/** An event that a handler gave up on. */
export interface DeadLetter {
  readonly handler: string;
  readonly id: string;
  /** The `@Message` name of its class. */
  readonly type: string;
  /** Its key, if the handler has one. A process that lacks the handler gives a digest for over 200 characters. */
  readonly key?: string;
  /** The CloudEvent, as JSON. */
  readonly payload: string;
  /** The message of the last failure, and those of its causes, each on a new line. */
  readonly error: string;
  /** How many attempts failed. It is 0 for a letter of tables that did not record that. */
  readonly attempts: number;
  /** By the database's clock. */
  readonly diedAt: Date;
}

/** Picks dead letters. One that has neither member picks all. */
export interface DeadLetterFilter {
  handler?: string;
  id?: string;
}

/** One handler's rows, in all replicas. */
export interface HandlerStatus {
  readonly handler: string;
  /** Stored and not finished: due, running, or waiting for a retry or their key. */
  readonly waiting: number;
  readonly dead: number;
  /** The age of the oldest waiting row, or 0. */
  readonly oldestMs: number;
  /** Whether any live process has the handler. */
  readonly known: boolean;
  /** Whether it, or one of its keys, has due rows, and has made no progress for `leaseMs`. */
  readonly stalled: boolean;
}

/** Whether one process's outbox is doing its work. Dead letters do not count. */
export interface Health {
  readonly ok: boolean;
  /** A sentence for each failure of the database, and each stall, that still lasts. */
  readonly problems: string[];
}

/** Stores a bus's events for its durable handlers, and runs them. `Tx` is the connection of a transaction. */
export interface Outbox<Tx> {
  /** Runs `work` in a transaction, which the events that are sent meanwhile join. A nested call joins the outer one. */
  transaction<T>(work: (tx: Tx) => T | Promise<T>): Promise<T>;
  /** Runs `work`, then stores its events through a PostgreSQL transaction that the caller began and will commit. */
  within<T>(tx: Executor | Tx, work: () => T | Promise<T>): Promise<T>;
  /** The transaction that this async context is in. It throws inside a `within` that got no `Tx`. */
  current(): Tx | undefined;
  /** Makes a function a durable handler, as `@Durable` does a method. */
  subscribe<C extends MessageClass | readonly MessageClass[]>(
    type: C & NotCommand<EventOf<C>>,
    handler: (event: NotInferred<EventOf<C>>, context: MessageContext) => unknown,
    options: DurableOptions<NotInferred<EventOf<C>>>,
  ): Subscription;
  /** Publishes the event when it is due, in one replica, and gives the id for `cancel`. It replaces a waiting one of that class and id. */
  publishLater(event: object, options: SendOptions & ({ delayMs: number } | { at: Date })): Promise<string>;
  /** Publishes the event at each time of a schedule, in one replica. Call it at every start: it replaces only what has changed. */
  publishEvery(event: object, options: ScheduleOptions): Promise<void>;
  /** Takes back an event of `publishLater`, or ends a schedule, and says whether that was in time. */
  cancel(type: MessageClass, id: string): Promise<boolean>;
  /** Gives a transport for `bridge` that stores outgoing events, and sends them after the commit. */
  relay(transport: Transport, options: { name: string }): Transport;
  /** Forgets a handler that has been removed, deletes its rows and dead letters, and gives their number. */
  retire(name: string): Promise<number>;
  /** The dead letters of all handlers or of one, oldest first unless `newestFirst`. */
  deadLetters(filter?: DeadLetterFilter & { newestFirst?: boolean }): AsyncIterable<DeadLetter>;
  /** Stores dead letters again, at the back and with fresh attempts, and gives their number. */
  replayDeadLetters(filter?: DeadLetterFilter): Promise<number>;
  /** Deletes dead letters, and gives their number. */
  deleteDeadLetters(filter: DeadLetterFilter): Promise<number>;
  /** Each handler's backlog, by name. */
  status(): Promise<HandlerStatus[]>;
  /** What this process knows to be wrong just now. It runs no statement, so a probe may call it often. */
  health(): Health;
  /** Resolves when no row that this process could handle is due or running, in any replica. */
  drain(options?: AwaitOptions): Promise<void>;
  /** Releases what has not started, finishes what is running, and stops storing. At its time-out, by default a lease, it aborts the handlers. */
  close(options?: AwaitOptions): Promise<void>;
}
