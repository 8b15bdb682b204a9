import type { Body } from '../../subscriptions/entry.js';
import { type Call, enter, type Step } from '../call.js';
import { Fifo } from '../fifo.js';
import { fullError } from '../queue.js';
import { notAtOnce } from '../verbs/request.js';
import { finishWork } from '../work.js';

/** The `concurrency` option of a handler. */
export function withMailbox(next: Step, { options }: Body): Step {
  const { concurrency } = options;
  if (!concurrency) return next;
  const waiting = new Fifo<() => void>();
  let active = 0;

  // The place passes straight to the next in line, so that no newcomer can take it in between.
  const leave = (): void => {
    if (waiting.size) waiting.shift()!();
    else active--;
  };
  const run = (call: Call): unknown => {
    call.onEnd(() => (call.lingering ? void Promise.allSettled(call.lingering).then(leave) : leave()));
    return next(call);
  };

  return (call) => {
    if (active < concurrency) {
      active++;
      return run(call);
    }
    const { queueLimit } = call.scope.cover.settings;
    if (call.delivery.verb === 'requestSync') throw notAtOnce(call.message, `${call.name} is busy`);
    if (waiting.size >= queueLimit) throw fullError(`The mailbox of ${call.name}`, queueLimit, call.message);
    call.waiting = true;
    // Nobody waits for it any more, so neither does `drain`.
    call.onAbort(() => call.waiting && finishWork(call));
    // A promise's callback runs in the async context in which it was attached: the sender's.
    return new Promise<void>((resolve) => waiting.push(resolve)).then(() => {
      call.waiting = false;
      if ((call.declined = !call.wanted)) return leave();
      call.since = Date.now();
      return enter(call, run);
    });
  };
}
