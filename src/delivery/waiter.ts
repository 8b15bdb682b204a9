import { TimeoutError } from '../messages/errors.js';
import type { AwaitOptions } from '../messages/options.js';
import { onAbort } from '../subscriptions/on-abort.js';
import { isCascadeOf, type Link } from './cascade.js';

export function ignore(): void {}

/** Starts a timer, unless the limit is no limit, and gives what stops it. */
export function startTimer(limitMs: number | undefined, action: () => void): () => void {
  if (limitMs === undefined || limitMs === Infinity) return ignore;
  const timer = setTimeout(action, limitMs);
  return () => clearTimeout(timer);
}

/** The promise that a caller awaits, and the caller's means to give up on it. */
export class Waiter<T = unknown> {
  readonly promise: Promise<T>;
  done = false;
  aborted: { reason: unknown } | undefined = undefined;
  private onValue!: (value: T) => void;
  private onError!: (error: unknown) => void;
  private cleanups: (() => void)[] | undefined = undefined;
  /** The delivery that it waits for, which is told when the caller gives up. */
  sender: { abort(reason: unknown): void } | undefined = undefined;

  constructor(private readonly parent?: Link) {
    this.promise = new Promise<T>((resolve, reject) => {
      this.onValue = resolve;
      this.onError = reject;
    });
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
    if (this.end()) this.onValue(value);
  }

  reject(error: unknown): void {
    if (!this.end()) return;
    // A loop is reported by its outermost handler, so a send within it that nobody awaits is no second failure.
    if (isCascadeOf(this.parent, error)) this.promise.catch(ignore);
    this.onError(error);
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
