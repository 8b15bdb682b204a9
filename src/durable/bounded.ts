import { settlesWithin } from '../async/deadline.js';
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
  const working = work(controller.signal);
  if (await settlesWithin(working, timeoutMs, signal)) return working;
  controller.abort(signal?.aborted ? signal.reason : new TimeoutError(`${caller} gave up after ${timeoutMs} ms.`));
  throw controller.signal.reason;
}
