import { settlesWithin } from '../async/deadline.js';
import type { AwaitOptions } from '../index.js';
import { detached } from './background.js';
import { bounded } from './bounded.js';
import type { Parts } from './parts.js';

/** How long a `close` that has given up still waits for the database. */
const RELEASE_MS = 1000;
/** By default `close` gives up after a lease, but no sooner than this. */
const MIN_CLOSE_MS = 5000;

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
    const hasLimit = !!options?.signal || Number.isFinite(options?.timeoutMs);
    const isDefault = !options?.signal && options?.timeoutMs === undefined;
    const limits = isDefault ? { ...options, timeoutMs: Math.max(this.parts.leaseMs, MIN_CLOSE_MS) } : options;
    try {
      await bounded('outbox.close()', limits, (signal) => {
        signal.addEventListener('abort', () => this.impatience.abort(signal.reason));
        // Unless the caller has set a limit, it does not wait for a database that may never be back.
        if (!hasLimit) this.parts.writer.isPatient = false;
        return (this.closing ??= detached(() => this.shutDown()));
      });
    } catch (error) {
      // The caller is about to end the pool, and the aborted rows are still to be released.
      if (this.closing) await settlesWithin(this.closing, RELEASE_MS);
      throw error;
    }
  }

  private async shutDown(): Promise<void> {
    const { bus, database, worker, supervisor, announcer, writer, transactions, sends, delayed } = this.parts;
    const { signal } = this.impatience;
    signal.addEventListener('abort', () => {
      writer.isPatient = false;
      worker?.abort(signal.reason);
    });
    await supervisor.stop();
    const work = [transactions.open, sends.storing, delayed.pending];
    while (work.some(({ size }) => size) && !signal.aborted)
      await settlesWithin(Promise.all(work.map((each) => each.idle())), signal);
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
