import { HandlerFailed } from '../messages/notices.js';
import type { Call } from './call.js';
import { report } from './dispatch.js';

const STALL_MS = 30_000;

/** One call may hold up several lines. */
const reported = new WeakSet<Call>();

interface Watch {
  readonly line: string;
  readonly holder: () => Call | undefined;
  timer?: ReturnType<typeof setTimeout>;
}

/** Reports the call that holds up a line, unless what this returns is called in time, or dropped. */
export function watchForStall(line: string, holder: Watch['holder']): () => void {
  const watch: Watch = { line, holder };
  // A diagnostic keeps neither a bus nor a process alive. Browsers' timers have no `unref`.
  watch.timer = setTimeout(reportStall, STALL_MS, new WeakRef(watch));
  watch.timer.unref?.();
  return () => clearTimeout(watch.timer);
}

function reportStall(ref: WeakRef<Watch>): void {
  const watch = ref.deref();
  const call = watch?.holder();
  if (!call || reported.has(call)) return;
  reported.add(call);
  const error = new Error(
    `${call.name} has held up ${watch!.line} for ${STALL_MS / 1000} s with ${String(call.delivery)}, and others wait ` +
      'behind it: give it a timeoutMs, and let it await nothing that waits there.',
  );
  report(call.scope, new HandlerFailed(call.message, call.name, error, call.context));
}
