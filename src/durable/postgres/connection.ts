import { withDeadline } from '../../async/deadline.js';
import { MAX_DELAY_MS } from '../../internal/checks.js';
import { ignore } from '../../internal/values.js';
import { type Client, codeOf, newClient, type Pool, READ_ONLY, type Result } from './driver.js';

/** How long the server may take to hear that a statement is cancelled. */
const CANCEL_MS = 1000;

/** A client that has been taken from the pool. Exactly one of its two endings is called. */
export interface Connection {
  /** For the user's statements, which the outbox sets no limit to. */
  readonly client: Client;
  /** Why it was lost between two statements. The driver's next error would not say. */
  readonly loss: Error | undefined;
  /** Runs a statement of the outbox's own, and gives up on it at the limit, or at this one. */
  query(text: string, values?: unknown[], limitMs?: number): Promise<Result>;
  /** Gives it back to the pool, outside any transaction. One that is broken or read-only is closed instead. */
  release(): void;
  /** Cancels what it is running, and closes it, which rolls its transaction back. */
  destroy(): void;
}

/** The errors of connecting. Whatever they say, a later try may succeed. */
export const connectErrors = new WeakSet<object>();

/** Older versions of `pg` have no time-out for one statement. The newer ones' is given only to outlast the pool's. */
export function queryWithin(client: Client, text: string, values: unknown[], limitMs: number): Promise<Result> {
  const query = client.query({ text, values, query_timeout: Math.min(2 * limitMs, MAX_DELAY_MS) });
  const late = `The database did not answer in ${Math.round(limitMs)} ms: it cannot be reached, or the outbox's tables are locked.`;
  return withDeadline(query, limitMs, () => new Error(late));
}

export async function checkOut(pool: Pool, timeoutMs: number): Promise<Connection> {
  const connecting = pool.connect();
  let client: Client;
  try {
    client = await withDeadline(connecting, timeoutMs, () => {
      connecting.then((late) => late.release(), ignore);
      return new Error(
        `The pool gave no connection in ${timeoutMs} ms: the database does not answer, or all connections are in use.`,
      );
    });
  } catch (error) {
    if (typeof error === 'object' && error) connectErrors.add(error);
    throw error;
  }
  let loss: Error | undefined;
  const onLoss = (error: unknown): void => void (loss ??= error as Error);
  const destroy = (): void => hangUp(pool, client, () => client.release(true));
  client.on('error', onLoss);
  return {
    client,
    get loss() {
      return loss;
    },
    async query(text, values = [], limitMs = pool.options.query_timeout || timeoutMs) {
      // It would wait behind the statement that was given up on.
      if (loss) throw loss;
      try {
        return await queryWithin(client, text, values, limitMs);
      } catch (error) {
        // Connection errors, and an operator's ending of the session.
        if (!(error as { severity?: string }).severity || /^(08|57P)/.test(codeOf(error))) onLoss(error);
        throw error;
      }
    },
    release() {
      if (loss) return destroy();
      client.off('error', onLoss);
      client.release();
    },
    destroy,
  };
}

/**
 * Closes a client without waiting for its server. A statement would go on there, with its locks, so it is cancelled
 * first, while a pooler in between still knows the client. `end` tells the driver.
 */
export function hangUp(pool: Pool, client: Client, end: () => void): void {
  const close = (): void => {
    end();
    client.connection?.stream.destroy();
  };
  const { host, port, processID, secretKey, readyForQuery } = client;
  // The protocol's own request, which needs neither a log-in nor a free connection.
  const messenger = readyForQuery === false && processID ? newClient(pool).connection : undefined;
  if (!messenger) return close();
  const timer = setTimeout(() => messenger.stream.destroy(), CANCEL_MS);
  messenger.on('error', ignore);
  messenger.on('connect', () => messenger.cancel(processID!, secretKey));
  messenger.stream.once('close', () => (clearTimeout(timer), close()));
  messenger.stream.resume();
  if (host.startsWith('/')) messenger.connect(`${host}/.s.PGSQL.${port}`);
  else messenger.connect(port, host);
}

/** Keeps a pool in working order, whoever takes its clients, until the result is called. */
export function lookAfter(pool: Pool, timeoutMs: number): () => void {
  const [watched, readOnly] = [new WeakSet<Client>(), new WeakSet<Client>()];
  const onAcquire = (client: Client): void => {
    if (watched.has(client)) return;
    watched.add(client);
    // An ORM may hold it for a transaction of the outbox's with no listener. Its next statement fails by itself.
    client.on('error', ignore);
    client.connection?.on('errorMessage', (error) => codeOf(error) === READ_ONLY && readOnly.add(client));
  };
  // After a failover it leads to a standby for good, and a new one may lead to the primary.
  const onRelease = (_: unknown, client: Client): void => void (readOnly.has(client) && client.end().catch(ignore));
  // Without a listener, an idle client that loses its server ends the process. The pool replaces it by itself.
  const onIdleError = (): void => {};
  pool.on('acquire', onAcquire).on('release', onRelease).on('error', onIdleError);

  // A greeting that is never answered would keep its place in the pool for ever.
  const { Client } = pool;
  let isOpen = true;
  const limited = (pool.Client = new Proxy(Client, {
    construct: (_, [options]: [object]) => (isOpen ? newClient({ Client, options }, timeoutMs) : new Client(options)),
  }));
  return () => {
    isOpen = false;
    if (pool.Client === limited) pool.Client = Client;
    pool.off('acquire', onAcquire).off('release', onRelease).off('error', onIdleError);
  };
}
