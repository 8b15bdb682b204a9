import type { Client, Pool, Result } from './driver.js';

/** A client that has been taken from the pool. Exactly one of its two endings is called. */
export interface Connection {
  /** For the user's statements, which the outbox sets no limit to. */
  readonly client: Client;
  /** Why it was lost between two statements. The driver's next error would not say. */
  readonly loss: Error | undefined;
  /** Runs a statement of the outbox's own, and gives up on it at the limit. */
  query(text: string, values?: unknown[]): Promise<Result>;
  /** Gives it back to the pool, outside any transaction. */
  release(): void;
  /** Closes it, whatever it is running, which rolls its transaction back. */
  destroy(): void;
}

export async function checkOut(pool: Pool, timeoutMs: number | undefined): Promise<Connection> {
  const client = await pool.connect();
  let loss: Error | undefined;
  const onLoss = (error: unknown): void => void (loss ??= error as Error);
  client.on('error', onLoss);
  return {
    client,
    get loss() {
      return loss;
    },
    query: (text, values = []) => client.query({ text, values, query_timeout: timeoutMs }),
    release() {
      client.off('error', onLoss);
      client.release();
    },
    destroy: () => client.release(true),
  };
}
