import { TimeoutError } from '../messages/errors.js';
import type { AwaitOptions } from '../messages/options.js';
import { onAbort } from '../util/on-abort.js';
import { startTimer } from '../util/platform.js';
import { ignore } from '../util/values.js';

/** The promise that a caller awaits, and the caller's means to give up on it. */
export class Waiter<T = unknown> {
  done = false;
  aborted: { reason: unknown } | undefined = undefined;
  /** The delivery that it waits for, which is told when the caller gives up. */
  sender: { abort(reason: unknown): void } | undefined = undefined;
  private made: Promise<T> | undefined = undefined;
  private settle: ((value: T) => void) | undefined = undefined;
  private fail: ((error: unknown) => void) | undefined = undefined;
  private cleanups: (() => void)[] | undefined = undefined;

  /** Made last, since one that is settled already is cheaper. */
  get promise(): Promise<T> {
    return (this.made ??= new Promise<T>((resolve, reject) => {
      this.settle = resolve;
      this.fail = reject;
    }));
  }

  /** Applies the caller's signal and time-out. `late` gives the text of the time-out. */
  bound({ signal, timeoutMs }: AwaitOptions, late: () => string): void {
    if (signal?.aborted) return this.abort(signal.reason);
    if (signal) this.onDone(onAbort(signal, () => this.abort(signal.reason)));
    this.onDone(startTimer(timeoutMs, () => this.abort(new TimeoutError(late()))));
  }

  onDone(cleanup: () => void): void {
    if (this.done) cleanup();
    else (this.cleanups ??= []).push(cleanup);
  }

  resolve(value: T): void {
    if (!this.end()) return;
    if (this.settle) this.settle(value);
    else this.made = Promise.resolve(value);
  }

  /** `reported`: somebody else reports this error, so it is no unhandled rejection. */
  reject(error: unknown, reported?: boolean): void {
    if (!this.end()) return;
    const { promise } = this;
    if (reported) promise.catch(ignore);
    this.fail!(error);
  }

  abort(reason: unknown): void {
    if (this.done) return;
    this.aborted = { reason };
    this.reject(reason);
    this.sender?.abort(reason);
  }

  private end(): boolean {
    if (this.done) return false;
    this.done = true;
    this.cleanups?.forEach((cleanup) => cleanup());
    return true;
  }
}
