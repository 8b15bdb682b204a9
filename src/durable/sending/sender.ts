import { AsyncLocalStorage } from 'node:async_hooks';
import { InFlight } from '../../async/in-flight.js';

const senders = new AsyncLocalStorage<Sender>();

/** The handling of one row, as the sender of further events. The row must not be deleted before those are stored. */
export class Sender {
  /** Its events that are on their way to the database, outside any transaction. */
  readonly storing = new InFlight();
  /** Why the database did not take an event that nobody awaited. */
  failure: { error: unknown } | undefined = undefined;
  private hasEnded = false;

  /** The one that this async context belongs to. A timer may outlive it. */
  static here(): Sender | undefined {
    const sender = senders.getStore();
    return sender?.hasEnded ? undefined : sender;
  }

  run<T>(work: () => T): T {
    return senders.run(this, work);
  }

  end(): void {
    this.hasEnded = true;
  }
}
