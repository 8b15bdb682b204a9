import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { explained, isConnected } from './connection.js';

export function subscribe(
  connection: NatsConnection,
  subject: string,
  queue: string | undefined,
  take: (message: Msg) => void,
  fail: (error: Error) => void,
): Subscription {
  return connection.subscribe(subject, {
    queue,
    callback: (error, message) => (error ? fail(explained(error)) : take(message)),
  });
}

/** Draining hands over what is already on its way, but needs the server. */
export async function drain(connection: NatsConnection, subscription: Subscription): Promise<void> {
  if (isConnected(connection) && !subscription.isClosed()) await subscription.drain();
  else subscription.unsubscribe();
}
