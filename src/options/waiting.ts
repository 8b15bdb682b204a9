import type { Call } from '../delivery/call.js';
import type { Entry } from '../subscriptions/entry.js';
import { abortError } from '../util/platform.js';
import { ensure } from '../util/values.js';

const waitingCalls = new WeakMap<Entry, Set<Call>>();

/**
 * The entries that `once` has ended for a call, which happens all the same. Each is with the bucket that it was in,
 * since an entry that has ended no longer knows its class.
 */
export const promised = new WeakMap<Entry, Entry['bucket']>();

/** Whether a call that had to wait should still happen. */
export function isWanted(call: Call): boolean {
  return !call.aborted && (!call.entry.ended || promised.has(call.entry));
}

// A function of its own, so that the cleanup cannot see the owner.
function watch(entry: Entry): Set<Call> {
  const calls = new Set<Call>();
  entry.onEnd(() => {
    const reason = calls.size && abortError(`${entry.name} is no longer subscribed.`);
    for (const call of calls) call.abort(reason);
  });
  return calls;
}

/** A call that waits is aborted when its subscription ends, unless `once` has taken it. */
export function setWaiting(call: Call, waiting: boolean): void {
  call.track().waiting = waiting;
  const calls = ensure(waitingCalls, call.entry, () => watch(call.entry));
  if (waiting && !promised.has(call.entry)) calls.add(call);
  else calls.delete(call);
}

/**
 * Waits until `start` calls back, or the call is aborted, and then runs `proceed`. A promise's callback runs in the async
 * context in which it was attached, which is the sender's.
 */
export function waitThen(call: Call, start: (wake: () => void) => void, proceed: () => unknown): Promise<unknown> {
  setWaiting(call, true);
  return new Promise<void>((wake) => {
    start(wake);
    call.onAbort(() => wake());
  }).then(() => {
    setWaiting(call, false);
    // `inspect` shows how long it has been running.
    call.track().since &&= Date.now();
    return proceed();
  });
}
