import timers from 'node:timers';

// Taken at import, so these helpers keep working while a test fakes the timers.
const now = Date.now;
const { setImmediate, setTimeout } = timers;

/** A promise with its `resolve` and `reject`, for a handler that must stay running until the test says so. */
export function deferred<T = void>() {
  let resolve!: (value: T | PromiseLike<T>) => void;
  let reject!: (reason: unknown) => void;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

/** One turn of the event loop: every promise that can settle by itself has settled afterwards. */
export const turn = () => new Promise<void>((resolve) => setImmediate(resolve));

/** Resolves once the condition holds. The limit is generous, because it only ends a test that has already failed. */
export async function until(condition: () => unknown, limitMs = 20_000) {
  const deadline = now() + limitMs;
  for (let turns = 0; !condition(); turns++) {
    if (now() > deadline) throw new Error(`This never became true: ${condition.toString()}`);
    // What takes longer waits for another process, which needs the processor.
    await (turns < 200 ? turn() : new Promise((resolve) => setTimeout(resolve, 2)));
  }
}

/** Whether the promise is still pending after a turn of the event loop. */
export async function isPending(promise: PromiseLike<unknown>) {
  let pending = true;
  const settle = () => (pending = false);
  promise.then(settle, settle);
  await turn();
  return pending;
}

/** What the promise rejects with. It fails if the promise resolves. */
export const rejection = (promise: PromiseLike<unknown>): Promise<any> =>
  Promise.resolve(promise).then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${String(value)}`)),
    (error) => error,
  );

/** What the function throws. It fails if the function returns. */
export function thrown(action: () => unknown): any {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error(`Expected this to throw: ${action.toString()}`);
}
