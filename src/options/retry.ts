import { callOf } from '../delivery/call.js';
import { callback, checkOptions, count, delay } from '../messages/check-options.js';
import type { DeliverMiddleware, MessageContext } from '../messages/context.js';
import { startTimer } from '../util/platform.js';
import { ignore, isThenable } from '../util/values.js';
import { isWanted, waitThen } from './waiting.js';

/**
 * Middleware that calls a failing handler again: `bus.use(retry())`, or `{ use: [retry()] }` for one handler. It stops
 * when the call is aborted or its subscription ends. Only the last error is reported.
 */
export function retry(
  options: {
    /** How many calls to make in all. The default is 3. */
    maxAttempts?: number;
    /** The first wait, give or take a quarter. Each is four times longer. The default is 100. */
    backoffMs?: number;
    /** Whether this error is worth another attempt. By default all are. */
    when?(error: unknown): boolean;
  } = {},
): DeliverMiddleware {
  checkOptions('retry()', options, { maxAttempts: count, backoffMs: delay, when: callback });
  const { maxAttempts = 3, backoffMs = 100 } = options;
  return {
    deliver(delivery, next) {
      const call = callOf(delivery.context);
      const run = (attempt: number): unknown => {
        const again = (error: unknown): unknown => {
          if (attempt >= maxAttempts || !isWanted(call) || !(options.when?.(error) ?? true)) throw error;
          // Its sender cannot wait.
          if (delivery.verb === 'requestSync') return run(attempt + 1);
          const waitMs = Math.min(
            backoffMs && backoffMs * 4 ** (attempt - 1) * (0.75 + Math.random() / 2),
            2 ** 31 - 1,
          );
          let stop = ignore;
          return waitThen(
            call,
            (wake) => (stop = startTimer(waitMs, wake)),
            () => {
              stop();
              if (!isWanted(call)) throw error;
              return run(attempt + 1);
            },
          );
        };
        (delivery as { context: MessageContext }).context = call.renewContext(attempt);
        try {
          const result = next();
          return isThenable(result) ? Promise.resolve(result).catch(again) : result;
        } catch (error) {
          return again(error);
        }
      };
      return run(1);
    },
  };
}
