import { AsyncLocalStorage } from 'node:async_hooks';
import { InFlight } from '../../async/in-flight.js';
import { PublishError } from '../../index.js';

const senders = new AsyncLocalStorage<Sender>();

/** The handling of one row, as the sender of further events. The row must not be deleted before those are stored. */
export class Sender {
  /** Its events that are on their way to the database, outside any transaction. */
  readonly storing = new InFlight();
  /** Why an event that nobody awaited was not stored. */
  failure: { error: unknown } | undefined = undefined;
  private hasEnded = false;
  private outages: Set<unknown> | undefined;

  /** The one that this async context belongs to. A timer may outlive it. */
  static here(): Sender | undefined {
    const sender = senders.getStore();
    return sender?.hasEnded ? undefined : sender;
  }

  run<T>(work: () => T): T {
    return senders.run(this, work);
  }

  /** Notes that an event was not stored through no fault of its own. */
  excuse(error: unknown): void {
    (this.outages ??= new Set()).add(error);
  }

  /** Whether the handling failed only since the database was away when it sent something. */
  isOutage(error: unknown): boolean {
    if (error instanceof PublishError) return error.failures.every((failure) => this.isOutage(failure.error));
    return !!this.outages?.has(error);
  }

  end(): void {
    this.hasEnded = true;
  }
}
