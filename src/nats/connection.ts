import type { NatsConnection, PermissionViolationError } from '@nats-io/transport-node';
import { show } from '../internal/checks.js';

/** What a link wants to know of its connection. */
export interface Watcher {
  /** The server says this to the connection alone, and not to whoever published. */
  denied?(subject: string): void;
  disconnected?(): void;
  closed?(error: Error): void;
}

interface State {
  isConnected: boolean;
  readonly watchers: Set<Watcher>;
}

const states = new WeakMap<NatsConnection, State>();

export function checkConnection(caller: string, connection: NatsConnection): void {
  if (typeof connection?.publish === 'function' && typeof connection.status === 'function') return;
  throw new TypeError(`${caller} got ${show(connection)}: pass the connection that \`await connect()\` gives.`);
}

/** Follows a connection's state from now on. It must be connected. */
export async function follow(connection: NatsConnection): Promise<void> {
  if (!states.has(connection)) {
    const state: State = { isConnected: true, watchers: new Set() };
    states.set(connection, state);
    void relayStatus(connection, state);
  }
  try {
    await connection.rtt();
  } catch (cause) {
    throw new Error('The NATS connection is down, so the link cannot open: try again when it is up.', { cause });
  }
}

/** One loop for each connection, however many links use it. It ends when the connection closes. */
async function relayStatus(connection: NatsConnection, state: State): Promise<void> {
  for await (const status of connection.status()) {
    if (status.type === 'disconnect' || status.type === 'reconnect') state.isConnected = status.type === 'reconnect';
    const violation = status.type === 'error' ? violationIn(status.error) : undefined;
    for (const watcher of state.watchers) {
      if (status.type === 'disconnect') watcher.disconnected?.();
      else if (violation?.operation === 'publish') watcher.denied?.(violation.subject);
    }
  }
  const cause = await connection.closed();
  const error = new Error(`The NATS connection closed${cause ? `: ${cause.message}` : ''}.`, cause ? { cause } : {});
  for (const watcher of state.watchers) watcher.closed?.(error);
}

/** For a connection that is followed. Gives what ends the watch. */
export function watch(connection: NatsConnection, watcher: Watcher): () => void {
  const { watchers } = states.get(connection)!;
  watchers.add(watcher);
  return () => void watchers.delete(watcher);
}

export function isConnected(connection: NatsConnection): boolean {
  return !connection.isClosed() && !!states.get(connection)?.isConnected;
}

/** Whether the server can still be asked and told things. */
export function isOnline(connection: NatsConnection): boolean {
  return isConnected(connection) && !connection.isDraining();
}

/** The client would take a message while it is disconnected, and lose it in silence. */
export function checkConnected(connection: NatsConnection, name: string): void {
  if (!isConnected(connection)) throw new Error(`'${name}' was not sent, since the NATS connection is down.`);
}

export function maxPayloadOf(connection: NatsConnection): number {
  return connection.info?.max_payload ?? 0;
}

export function overMaxPayload(connection: NatsConnection, what: string): RangeError {
  return new RangeError(
    `${what} is over the NATS server's max_payload of ${maxPayloadOf(connection)} bytes, headers included: send a reference to the data, or raise that limit.`,
  );
}

function violationIn(error: unknown): PermissionViolationError | undefined {
  const { cause } = (error ?? {}) as Error;
  return [error, cause].find((each) => (each as Error | undefined)?.name === 'PermissionViolationError') as
    PermissionViolationError | undefined;
}

export function denial(operation: 'publish' | 'subscribe', subject: string, consequence = ''): Error {
  return new Error(
    `The NATS user has no permission to ${operation} to ${subject}${consequence && `, so ${consequence}`}: allow that subject under \`${operation}\`.`,
  );
}

/** Words the client's error as a missing permission, if it is one. */
export function explained(error: Error): Error {
  const violation = violationIn(error);
  if (!violation) return error;
  const operation = violation.operation === 'publish' ? 'publish' : 'subscribe';
  return Object.assign(denial(operation, violation.subject), { cause: error });
}
