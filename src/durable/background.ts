import { AsyncResource } from 'node:async_hooks';
import type { Database } from './stores/contract.js';

const clean = new AsyncResource('Outbox');

/** Starts the outbox's own work with nothing of the async context of whichever request set it off. */
export const detached = <T>(work: () => T): T => clean.runInAsyncScope(work);

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** How long to wait after so many failures in a row. */
export const pauseAfter = (failures: number): number => Math.min(25 * 2 ** failures, 2000);

const REMEMBER_MS = 60_000;

/** Reports the database's failures: an outage once, however many of the outbox's tasks run into it. */
export class Faults {
  private readonly failing = new Map<unknown, { isOutage: boolean; at: number }>();

  constructor(
    private readonly database: Pick<Database<unknown>, 'isTransient'>,
    private readonly report: (error: unknown) => void,
  ) {}

  failed(task: unknown, error: unknown): void {
    const at = performance.now();
    // A task that has stopped trying, since another replica took its row, must not hide the next outage.
    for (const [each, last] of this.failing) if (at - last.at > REMEMBER_MS) this.failing.delete(each);
    const isOutage = this.database.isTransient(error);
    const isKnown = isOutage
      ? [...this.failing.values()].some((each) => each.isOutage)
      : this.failing.get(task)?.isOutage === false;
    this.failing.set(task, { isOutage, at });
    if (!isKnown) this.report(error);
  }

  /** The task has succeeded, or has nothing more to do. */
  cleared(task: unknown): void {
    this.failing.delete(task);
  }
}

/** Gives what the promise does, or `undefined` as soon as a signal aborts. */
export function untilAborted<T>(promise: Promise<T>, signals: readonly AbortSignal[]): Promise<T | undefined> {
  let stop!: () => void;
  const aborted = new Promise<undefined>((resolve) => (stop = () => resolve(undefined)));
  for (const signal of signals) signal.addEventListener('abort', stop);
  if (signals.some((signal) => signal.aborted)) stop();
  return Promise.race([promise, aborted]).finally(() => {
    for (const signal of signals) signal.removeEventListener('abort', stop);
  });
}
