import type { AwaitOptions } from '../index.js';
import { detached } from './background.js';
import { bounded } from './bounded.js';
import type { Parts } from './parts.js';

/** How long a `close` that has given up still waits for the database. */
const RELEASE_MS = 1000;

/** Takes an outbox apart, once, when it is closed or its bus is disposed. */
export class Shutdown {
  /** Whether the outbox has stopped storing. */
  isClosed = false;
  private readonly impatience = new AbortController();
  private closing: Promise<void> | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly onClosed: () => void,
  ) {
    parts.bus.signal.addEventListener('abort', this.onDisposed);
  }

  async close(options?: AwaitOptions): Promise<void> {
    try {
      await bounded('outbox.close()', options, (signal) => {
        signal.addEventListener('abort', () => this.impatience.abort(signal.reason));
        // Without a limit it must not wait for a database that may never be back.
        if (!options?.signal && !Number.isFinite(options?.timeoutMs)) this.parts.writer.isPatient = false;
        return (this.closing ??= detached(() => this.shutDown()));
      });
    } catch (error) {
      // The caller is about to end the pool, and the aborted rows are still to be released.
      await bounded('outbox.close()', { timeoutMs: RELEASE_MS }, async () => this.closing).catch(() => {});
      throw error;
    }
  }

  private async shutDown(): Promise<void> {
    const { bus, database, worker, supervisor, announcer, writer, transactions, sends, delayed } = this.parts;
    const { signal } = this.impatience;
    const givenUp = new Promise<void>((resolve) =>
      signal.addEventListener('abort', () => {
        writer.isPatient = false;
        resolve(worker?.abort(signal.reason));
      }),
    );
    await supervisor.stop();
    const work = [transactions.open, sends.storing, delayed.pending];
    while (work.some(({ size }) => size) && !signal.aborted)
      await Promise.race([Promise.all(work.map((each) => each.idle())), givenUp]);
    this.isClosed = true;
    sends.close();
    this.parts.driver.orm?.close();
    announcer.close();
    bus.signal.removeEventListener('abort', this.onDisposed);
    this.onClosed();
    await supervisor.close();
    await database.close();
  }

  private readonly onDisposed = (): void => {
    if (this.closing) return;
    this.parts.writer.isPatient = false;
    this.closing = detached(() => this.shutDown());
  };
}
