import { type AwaitOptions, TimeoutError } from '../index.js';
import { checkOptions, duration, signal as signalRule } from '../internal/checks.js';

/** Runs `work` within the caller's limits. Its signal aborts when the caller has given up. */
export async function bounded(
  caller: string,
  options: AwaitOptions | undefined,
  work: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  checkOptions(caller, options, { timeoutMs: duration, signal: signalRule });
  const { timeoutMs = Infinity, signal } = options ?? {};
  const controller = new AbortController();
  const aborted = new Promise<never>((_, reject) =>
    controller.signal.addEventListener('abort', () => reject(controller.signal.reason)),
  );
  const abort = (): void => controller.abort(signal!.reason);
  const expire = (): void => controller.abort(new TimeoutError(`${caller} gave up after ${timeoutMs} ms.`));
  const timer = timeoutMs < 2 ** 31 ? setTimeout(expire, timeoutMs) : undefined;
  try {
    const working = work(controller.signal);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    await Promise.race([aborted, working]);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}
