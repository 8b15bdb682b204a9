// Chooses the calls that a send with very many handlers keeps: the first ones, and the later ones that matter most.
import { ensure } from '../internal/values.js';
import type { Call, Send } from './model.js';

const FIRST = 50;
const LATER = 50;
/** A later call that succeeds faster than this is only counted. */
const NOTABLE_MS = 1;

/** Running calls that found no room. One takes the place of a call that ends, so that a hang comes to be shown. */
const crowdedOut = new WeakMap<Send, Set<Call>>();

function weightOf({ error, retried, start, end }: Call): number {
  return error && !retried ? Infinity : end === undefined ? Number.MAX_VALUE : end - start;
}

export function addCall(send: Send, call: Call): void {
  if (send.calls.length < FIRST) send.calls.push(call);
  else send.omitted++;
}

/** Call it when a call turns out to wait or to send, and when it ends. */
export function reviewCall(send: Send, call: Call): void {
  if (send.omitted === 0) return;
  const waiting = crowdedOut.get(send);
  waiting?.delete(call);
  if (!admit(send, call) && call.end === undefined) ensure(crowdedOut, send, () => new Set()).add(call);
  const [next] = waiting ?? [];
  if (next && call.end !== undefined && admit(send, next)) waiting!.delete(next);
}

function admit(send: Send, call: Call): boolean {
  const { calls } = send;
  const weight = weightOf(call);
  if (weight < NOTABLE_MS) return false;
  if (calls.includes(call)) return true;
  if (calls.length < FIRST + LATER) {
    send.omitted--;
    calls.push(call);
    return true;
  }
  const lightest = calls.slice(FIRST).reduce((a, b) => (weightOf(b) < weightOf(a) ? b : a));
  if (weightOf(lightest) >= weight) return false;
  calls[calls.indexOf(lightest)] = call;
  if (lightest.end === undefined) ensure(crowdedOut, send, () => new Set()).add(lightest);
  return true;
}
