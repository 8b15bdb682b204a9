// Waits that end. None leaves a timer or a listener behind.

/** The longest delay that a timer takes. A longer limit is no limit. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** When to stop waiting: after so many milliseconds, or as soon as a signal aborts. */
export type Limit = number | AbortSignal | undefined;

/** Whether the promise settled, in either way, before any limit was reached. It never rejects. */
export function settlesWithin(promise: PromiseLike<unknown>, ...limits: Limit[]): Promise<boolean> {
  return new Promise((resolve) => {
    const stops: (() => void)[] = [];
    const end = (hasSettled: boolean): void => {
      for (const stop of stops.splice(0)) stop();
      resolve(hasSettled);
    };
    const giveUp = (): void => end(false);
    const settle = (): void => end(true);
    promise.then(settle, settle);
    for (const limit of limits) {
      if (typeof limit === 'object') {
        if (limit.aborted) return giveUp();
        limit.addEventListener('abort', giveUp);
        stops.push(() => limit.removeEventListener('abort', giveUp));
      } else if (limit !== undefined && limit <= MAX_TIMER_MS) {
        const timer = setTimeout(giveUp, limit);
        stops.push(() => clearTimeout(timer));
      }
    }
  });
}

/** Settles as the promise does, or after `ms` rejects with what `onExpiry` gives. */
export async function withDeadline<T>(promise: PromiseLike<T>, ms: number, onExpiry: () => Error): Promise<T> {
  if (await settlesWithin(promise, ms)) return promise;
  throw onExpiry();
}

/** Resolves after `ms`, or as soon as the signal aborts. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  await settlesWithin(new Promise(() => {}), ms, signal);
}
