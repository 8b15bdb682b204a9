import { InFlight } from '../../async/in-flight.js';
import {
  type Channel,
  type EventAggregator,
  type Failure,
  PublishError,
  QueueFullError,
  type Subscription,
} from '../../index.js';
import { report } from '../../internal/reports.js';
import { scopeOf } from '../../internal/scopes.js';
import { asRefusal, onWithdrawn, optionsOf, useAt } from '../../internal/sends.js';
import { storageWatcherOf, type StorageWatcher } from '../../internal/storage.js';
import { classNameOf, isThenable, textOf } from '../../internal/values.js';
import { LinkOwner } from '../../wire/link-owner.js';
import type { Codec } from '../codec.js';
import type { Registry } from '../handlers/registry.js';
import type { Database } from '../stores/contract.js';
import { takenSends } from '../subscription.js';
import type { Staged } from '../transactions/staged.js';
import type { Place, Transaction } from '../transactions/transaction.js';
import { outsideTransactions, type Transactions } from '../transactions/transactions.js';
import type { Writer } from '../transactions/writer.js';
import { refuseIfDurable, startRefusing, stopRefusing } from './refusal.js';
import { Sender } from './sender.js';
import { isEvent, reachOf, type Send, stage, type Staging } from './stage.js';

/** A send that is in the send middleware, with what was known at the call. */
interface Call {
  readonly transaction: Transaction<unknown> | undefined;
  readonly sender: Sender | undefined;
  readonly place?: Place;
  /** Set while somebody waits for it to come out of the middleware. */
  onLeave?: () => void;
}

function leave(call: Call | undefined): void {
  const onLeave = call?.onLeave;
  if (!onLeave) return;
  call.onLeave = undefined;
  onLeave();
}

export interface Parts {
  readonly bus: EventAggregator;
  readonly database: Pick<Database<unknown>, 'isTransient'>;
  readonly codec: Codec;
  readonly registry: Registry;
  readonly transactions: Transactions<unknown>;
  readonly writer: Writer;
  /** Brings the registry up to date. */
  refresh(): void;
}

/** Stores the bus's events: two middlewares, one outside all others and one inside. */
export class Sends {
  /** Events that are on their way to the writer, or in it. */
  readonly storing = new InFlight();
  private readonly calls = new WeakMap<Send, Call>();
  private readonly stagings = new WeakMap<Send, Staged>();
  private readonly middleware: Subscription[];
  private hasOpened = false;
  private isClosed = false;

  constructor(private readonly parts: Parts) {
    this.middleware = [
      useAt(parts.bus, 'outermost', { send: (send, next) => (isEvent(send) ? this.enter(send, next) : next()) }),
      useAt(parts.bus, 'innermost', { send: (send, next) => (isEvent(send) ? this.store(send, next) : next()) }),
    ];
    scopeOf(parts.bus).isStored = (...question) => this.isStored(...question);
  }

  /** The routes are known, so this outbox takes over from one that was closed on its bus. */
  opened(): void {
    if (this.isClosed) return;
    this.hasOpened = true;
    stopRefusing(this.parts.bus);
  }

  close(): void {
    this.isClosed = true;
    this.parts.refresh();
    if (this.hasOpened) startRefusing(this.parts.bus, this.parts.registry);
    for (const each of this.middleware) each.unsubscribe();
    scopeOf(this.parts.bus).isStored = undefined;
  }

  /** What the records add to `hasSubscribers`. */
  private isStored(prototype: object, channel: Channel | undefined, except: object | undefined): boolean {
    this.parts.refresh();
    const routes = this.parts.registry.routes.of(prototype, channel);
    // A link asks about an arrival, which is stored for this process's handlers alone.
    if (except instanceof LinkOwner) return routes.some(({ isOwn, relay }) => isOwn && !relay);
    // The bus knows who owns this process's handlers, and has answered for them.
    const answered = except ? routes.filter(({ isOwn }) => isOwn) : [];
    return routes.some(({ queue }) => !answered.some((own) => own.queue === queue));
  }

  /** Fixes the send's transaction and its place in it, whatever middleware does to time and context. */
  private enter(send: Send, next: () => unknown): unknown {
    const [transaction, sender] = [this.parts.transactions.here(), Sender.here()];
    if (transaction?.state !== 'open') return this.enterAlone(send, next, { transaction, sender });
    const place = transaction.reserve();
    const onLeave = (): void => {
      transaction.vacate(place);
      transaction.pending.leave();
    };
    const call: Call = { transaction, sender, place, onLeave };
    transaction.pending.enter();
    this.calls.set(send, call);
    const fail = (error: unknown): void => {
      // A delayed event has no sender who could try again, so its row must stay.
      const keepsRow = call.onLeave && transaction.delayedEvent === send.message;
      if (keepsRow) transaction.fail(error);
      leave(call);
      if (!keepsRow) throw error;
    };
    let result;
    try {
      result = next();
    } catch (error) {
      return fail(error);
    }
    if (!call.onLeave || !isThenable(result)) return (leave(call), result);
    return Promise.resolve(result).then((value) => (leave(call), value), fail);
  }

  /** Has `close`, and the row that is being handled, wait for an event that async middleware holds. */
  private enterAlone(send: Send, next: () => unknown, call: Call): unknown {
    if (call.transaction ?? call.sender) this.calls.set(send, call);
    const result = next();
    if (!isThenable(result) || takenSends.has(send) || !reachOf(this.parts.registry, send)) return result;
    this.calls.set(send, call);
    void this.count(new Promise<void>((resolve) => (call.onLeave = resolve)), call.sender);
    return Promise.resolve(result).finally(() => leave(call));
  }

  private count<T>(work: Promise<T>, sender: Sender | undefined): Promise<T> {
    return this.storing.add(sender?.storing.add(work) ?? work);
  }

  private store(send: Send, next: () => unknown): unknown {
    const { registry, transactions } = this.parts;
    // Async middleware has held it until now.
    if (this.isClosed) refuseIfDurable(registry, send);
    const call = this.calls.get(send);
    const here = transactions.here();
    // Middleware may itself have opened a transaction around the send.
    const first = call?.transaction;
    const transaction = first && (first.state === 'open' || here?.state !== 'open') ? first : here;
    // The handlers of a delayed event must not be able to roll back its taking.
    const deliver = transaction?.delayedEvent === send.message ? () => outsideTransactions(next) : next;

    this.parts.refresh();
    const reach = reachOf(registry, send);
    takenSends.add(send);
    // Middleware that calls again to retry a handler does not store the event twice.
    if (!reach || this.stagings.get(send)?.withdrawn === false) {
      leave(call);
      return deliver();
    }

    const staging = stage(this.parts, send, reach);
    const { staged } = staging;
    const tell = staged.rows.length ? storageWatcherOf(send) : undefined;
    const refusal =
      transaction?.state !== 'open' &&
      staged.rows.length > 0 &&
      transactions.refusal(classNameOf(send.message), transaction, send.source !== undefined);
    if (refusal) {
      leave(call);
      tell?.('withdrawn');
      throw asRefusal(refusal);
    }
    tell?.('staged');
    this.stagings.set(send, staged);
    onWithdrawn(send, () => (staged.withdrawn = true));
    const guarded = (): unknown => {
      try {
        return deliver();
      } catch (error) {
        // The bus refused the send, as a full queue does.
        staged.withdrawn = true;
        throw error;
      }
    };
    try {
      if (transaction?.state !== 'open')
        return this.storeAlone(send, staging, transaction, call?.sender, guarded, tell);
      const place = (call?.transaction === transaction && call.onLeave && call.place) || transaction.reserve();
      place.tell = tell;
      const failures = this.join(transaction, place, staging);
      leave(call);
      const result = guarded();
      // Other verbs leave the failure to the transaction, which rejects with it.
      return failures.length && send.verb === 'publishAsync' ? this.reject(send, failures, result) : result;
    } finally {
      leave(call);
    }
  }

  private join(transaction: Transaction<unknown>, place: Place, staging: Staging): readonly Failure[] {
    for (const { error } of staging.failures) transaction.fail(error, place);
    try {
      transaction.fill(place, staging.staged);
      return staging.failures;
    } catch (error) {
      return failuresOf(staging, error);
    }
  }

  private storeAlone(
    send: Send,
    staging: Staging,
    ended: Transaction<unknown> | undefined,
    sender: Sender | undefined,
    deliver: () => unknown,
    tell: StorageWatcher | undefined,
  ): unknown {
    const { bus, database, writer, transactions } = this.parts;
    const { staged } = staging;
    // No row was stored, so calling the handler again repeats none. What outlived a transaction is another matter.
    const failSender = (error: unknown): void => {
      if (sender && send.verb !== 'publishAsync' && ended?.state !== 'failed') sender.failure ??= { error };
    };
    const write = async (): Promise<void> => {
      const stored = writer.add(staged);
      transactions.earlier.add(staged.rows, stored);
      try {
        await stored;
      } catch (error) {
        await staged.checked;
        if (error instanceof QueueFullError || database.isTransient(error)) sender?.excuse(error);
        throw error;
      }
    };
    const store = async (): Promise<readonly Failure[]> => {
      try {
        if (ended && ended.state !== 'committed' && staged.rows.length) await ended.outlived(classNameOf(send.message));
        if (staged.rows.length && !staged.withdrawn) await write();
        if (!staged.rows.length && !staged.withdrawn && staging.failures.length) failSender(staging.failures[0].error);
        return staging.failures;
      } catch (error) {
        const wasWithdrawn = staged.withdrawn;
        staged.withdrawn = true;
        if (wasWithdrawn) return staging.failures;
        failSender(error);
        return failuresOf(staging, error);
      } finally {
        tell?.(staged.withdrawn ? 'withdrawn' : 'stored');
      }
    };
    const start = (): Promise<readonly Failure[]> => this.count(store(), sender);
    // With no commit to come, a veto is in time only if the event waits for its handlers.
    const early = optionsOf(send).stopOnError ? undefined : start();
    const result = deliver();
    const stored = early ?? Promise.resolve(result).then(start, start);
    if (send.verb !== 'publishAsync') {
      return stored.then((failures) => {
        for (const { handler, error } of failures)
          outsideTransactions(() => report(bus, send.message, handler, error, send));
      });
    }
    // It may reject before the event is stored.
    Promise.resolve(result).catch(() => {});
    return stored.then((failures) => (failures.length ? this.reject(send, failures, result) : result));
  }

  /** Rejects as `publishAsync` does, with these failures beside those of the ordinary handlers. */
  private async reject(send: Send, own: readonly Failure[], result: unknown): Promise<never> {
    let failures = own;
    try {
      await result;
    } catch (error) {
      if (!(error instanceof PublishError)) {
        for (const each of own) report(this.parts.bus, send.message, each.handler, each.error, send);
        throw error;
      }
      failures = [...own, ...error.failures];
    }
    const [{ handler, error }] = own;
    throw new PublishError(`${classNameOf(send.message)} was not stored for '${handler}': ${textOf(error)}`, failures);
  }
}

function failuresOf({ names, failures }: Staging, error: unknown): Failure[] {
  return [...failures, ...names.map((handler) => ({ handler, error }))];
}
