import { createInbox, type Msg, type NatsConnection, type Subscription } from '@nats-io/transport-node';
import { denial, explained, watch } from './connection.js';

export interface Waiter {
  /** Where its request goes. */
  readonly subject: string;
  /** Gets each reply, until the waiter is forgotten. */
  take(reply: Msg): void;
  fail(error: Error): void;
}

/** An account's permissions may allow only the prefix that the connection was given. */
function newInbox(connection: NatsConnection): string {
  return createInbox((connection as { options?: { inboxPrefix?: string } }).options?.inboxPrefix);
}

export function isNoResponders(reply: Msg): boolean {
  return !reply.data.length && reply.headers?.code === 503;
}

/**
 * Replies on one subscription. The client's own `request` takes the first reply whoever sent it, and cannot be cancelled:
 * each call that a sender gave up on would keep a timer, and the process, alive.
 */
export class Inbox {
  private readonly waiters = new Map<string, Waiter>();
  private readonly prefix: string;
  private readonly unwatch: () => void;
  private subscription: Subscription | undefined;
  private tickets = 0;

  constructor(private readonly connection: NatsConnection) {
    this.prefix = newInbox(connection);
    this.unwatch = watch(connection, { denied: (subject) => this.failAll(denial('publish', subject), subject) });
  }

  /** Gives the subject for the replies. */
  expect(waiter: Waiter): string {
    this.subscription ??= this.listen();
    const reply = `${this.prefix}.${++this.tickets}`;
    this.waiters.set(reply, waiter);
    return reply;
  }

  /** Says whether it was still waiting. */
  forget(reply: string): boolean {
    return this.waiters.delete(reply);
  }

  close(): void {
    this.unwatch();
    this.subscription?.unsubscribe();
  }

  private failAll(error: Error, subject?: string): void {
    for (const [reply, waiter] of this.waiters) {
      if (subject !== undefined && waiter.subject !== subject) continue;
      this.waiters.delete(reply);
      waiter.fail(error);
    }
  }

  private listen(): Subscription {
    const subscription = this.connection.subscribe(`${this.prefix}.*`, {
      callback: (error, reply) =>
        error ? this.failAll(explained(error)) : this.waiters.get(reply.subject)?.take(reply),
    });
    void subscription.closed.then(() => {
      this.subscription = undefined;
      this.failAll(new Error('The NATS connection closed before the reply came.'));
    });
    return subscription;
  }
}
