import { HandlerFailed } from '../messages/notices.js';
import type { Call } from './call.js';
import { report } from './dispatch.js';

const STALL_MS = 30_000;

/** One call may hold up several lines. */
const reported = new WeakSet<Call>();

/** Reports the call that holds up a line, if what this returns has not been called in time. */
export function watchForStall(line: string, holder: () => Call | undefined): () => void {
  const timer = setTimeout(() => {
    const call = holder();
    if (!call || reported.has(call)) return;
    reported.add(call);
    const error = new Error(
      `${call.name} has held up ${line} for ${STALL_MS / 1000} s with ${String(call.delivery)}, and others wait ` +
        'behind it: give it a timeoutMs, and let it await nothing that waits there.',
    );
    report(call.scope, new HandlerFailed(call.message, call.name, error, call.context));
  }, STALL_MS);
  // A diagnostic is no reason for a process to stay alive. Browsers' timers have no such method.
  timer.unref?.();
  return () => clearTimeout(timer);
}
