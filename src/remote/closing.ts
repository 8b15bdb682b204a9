import { settlesWithin, sleep } from '../async/deadline.js';
import { isDisposed } from '../internal/scopes.js';
import { unfinishedSends } from '../internal/sends.js';
import { CLOSING_MS } from '../wire/limits.js';
import type { LinkParts } from './link-parts.js';
import type { Outbound } from './outbound.js';

const POLL_MS = 5;

/**
 * Waits for the events that the bus has accepted for a link, and that have not crossed: those in a queue, a suspension,
 * middleware, an earlier handler or a unit of work. It does not wait for later ones, so a busy bus cannot hold it up.
 */
export async function sendAccepted(
  { bus, plan }: LinkParts,
  outbound: Outbound,
  fail: (error: Error) => void,
): Promise<void> {
  // Nothing would reach an end that is gone, and a disposed bus reports what it drops.
  const canSend = (): boolean => outbound.isSender && !outbound.gone && !isDisposed(bus);
  if (!canSend()) return;
  const types = [...plan.send.keys()].map(({ type }) => type);
  const accepted = new Set(unfinishedSends(bus).filter(({ message }) => types.some((type) => message instanceof type)));
  const countLeft = (): number =>
    accepted.size && canSend() ? unfinishedSends(bus).filter((send) => accepted.has(send)).length : 0;

  const deadline = performance.now() + CLOSING_MS;
  while (countLeft() && performance.now() < deadline) await sleep(POLL_MS);
  const left = countLeft();
  if (left) {
    const text = `${left} events had not reached the link ${CLOSING_MS / 1000} s after close(), and stay local: await bus.drain() first.`;
    fail(new Error(text));
  }
  const { held } = outbound.departures;
  // One that is held for longer is reported when its unit succeeds.
  if (held.size && canSend()) await settlesWithin(held.idle(), Math.max(0, deadline - performance.now()));
}
