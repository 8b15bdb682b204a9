import { type EventAggregator, type Failure, PublishError, type Subscription } from '../../index.js';
import {
  classNameOf,
  isThenable,
  onWithdrawn,
  optionsOf,
  report,
  taggedHandlersFor,
  textOf,
  useAt,
} from '../../internal.js';
import { InFlight } from '../../remote/in-flight.js';
import type { Codec } from '../codec.js';
import { definitionOf, type Registry } from '../handlers/registry.js';
import { takenSends } from '../subscription.js';
import type { Staged } from '../transactions/staged.js';
import type { Place, Transaction } from '../transactions/transaction.js';
import { outsideTransactions, type Transactions } from '../transactions/transactions.js';
import type { Writer } from '../transactions/writer.js';
import { type Send, stage, type Staging } from './stage.js';

/** A send that was made in a transaction, and is in the send middleware. */
interface Call {
  readonly transaction: Transaction<unknown>;
  readonly place: Place;
  /** The commit no longer waits for it. */
  leave(this: void): void;
  hasLeft: boolean;
}

export interface Parts {
  readonly bus: EventAggregator;
  readonly codec: Codec;
  readonly registry: Registry;
  readonly transactions: Transactions<unknown>;
  readonly writer: Writer;
  /** Brings the registry up to date. */
  refresh(): void;
}

const isEvent = ({ verb }: Send): boolean => verb === 'publish' || verb === 'publishAsync' || verb === 'enqueue';

/** Stores the bus's events: two middlewares, one outside all others and one inside. */
export class Sends {
  /** Events that are on their way to the writer, or in it. */
  readonly storing = new InFlight();
  private readonly calls = new WeakMap<Send, Call>();
  private readonly stagings = new WeakMap<Send, Staged>();
  private readonly middleware: Subscription[];

  constructor(private readonly parts: Parts) {
    this.middleware = [
      useAt(parts.bus, 'outermost', { send: (send, next) => (isEvent(send) ? this.enter(send, next) : next()) }),
      useAt(parts.bus, 'innermost', { send: (send, next) => (isEvent(send) ? this.leave(send, next) : next()) }),
    ];
  }

  close(): void {
    for (const each of this.middleware) each.unsubscribe();
  }

  /** Fixes the send's transaction and its place in it, whatever middleware does to time and context. */
  private enter(send: Send, next: () => unknown): unknown {
    const transaction = this.parts.transactions.here();
    if (!transaction) return next();
    const isOpen = transaction.state === 'open';
    const call: Call = {
      transaction,
      place: isOpen ? transaction.reserve() : {},
      hasLeft: !isOpen,
      leave() {
        if (call.hasLeft) return;
        call.hasLeft = true;
        transaction.vacate(call.place);
        transaction.pending.leave();
      },
    };
    if (isOpen) transaction.pending.enter();
    this.calls.set(send, call);
    const fail = (error: unknown): void => {
      // A delayed event has no sender who could try again, so its row must stay.
      const keepsRow = !call.hasLeft && transaction.delayedEvent === send.message;
      if (keepsRow) transaction.fail(error);
      call.leave();
      if (!keepsRow) throw error;
    };
    let result;
    try {
      result = next();
    } catch (error) {
      return fail(error);
    }
    if (call.hasLeft || !isThenable(result)) return (call.leave(), result);
    return Promise.resolve(result).then((value) => (call.leave(), value), fail);
  }

  private leave(send: Send, next: () => unknown): unknown {
    const { bus, registry, transactions } = this.parts;
    const call = this.calls.get(send);
    const here = transactions.here();
    // Middleware may itself have opened a transaction around the send.
    const transaction = call && (call.transaction.state === 'open' || here?.state !== 'open') ? call.transaction : here;
    // The handlers of a delayed event must not be able to roll back its taking.
    const deliver = transaction?.delayedEvent === send.message ? () => outsideTransactions(next) : next;

    this.parts.refresh();
    for (const { name, error } of registry.missingFor(send.message))
      outsideTransactions(() => report(bus, send.message, name, error, send));
    const refs = taggedHandlersFor(send);
    takenSends.add(send);
    // Middleware that calls again to retry a handler does not store the event twice.
    if (!refs.some(({ tag }) => definitionOf(tag)) || this.stagings.get(send)?.withdrawn === false) {
      call?.leave();
      return deliver();
    }

    const staging = stage(this.parts, send, refs);
    const { staged } = staging;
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
      if (transaction?.state !== 'open') return this.storeAlone(send, staging, transaction, guarded);
      const failures = this.join(transaction, call?.transaction === transaction ? call.place : {}, staging);
      call?.leave();
      const result = guarded();
      // Other verbs leave the failure to the transaction, which rejects with it.
      return failures.length && send.verb === 'publishAsync' ? this.reject(send, failures, result) : result;
    } finally {
      call?.leave();
    }
  }

  private join(transaction: Transaction<unknown>, place: Place, staging: Staging): readonly Failure[] {
    for (const { error } of staging.failures) transaction.fail(error);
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
    deliver: () => unknown,
  ): unknown {
    const { bus, writer } = this.parts;
    const { staged } = staging;
    const store = async (): Promise<readonly Failure[]> => {
      try {
        if (ended && ended.state !== 'committed' && staged.rows.length) await ended.outlived(classNameOf(send.message));
        if (staged.rows.length && !staged.withdrawn) await writer.add(staged);
        return staging.failures;
      } catch (error) {
        const wasWithdrawn = staged.withdrawn;
        staged.withdrawn = true;
        return wasWithdrawn ? staging.failures : failuresOf(staging, error);
      }
    };
    // With no commit to come, a veto is in time only if the event waits for its handlers.
    const early = optionsOf(send).stopOnError ? undefined : this.storing.add(store());
    const result = deliver();
    const stored = early ?? Promise.resolve(result).then(...twice(() => this.storing.add(store())));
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

const twice = <T>(value: T): [T, T] => [value, value];

function failuresOf({ names, failures }: Staging, error: unknown): Failure[] {
  return [...failures, ...names.map((handler) => ({ handler, error }))];
}
