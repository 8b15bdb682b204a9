import type { JsMsg } from '@nats-io/jetstream';

/** A waiting event comes again within 5 s, so after this much quiet no event of its class is waiting. */
const QUIET_MS = 15_000;

/**
 * Says how long an event may wait for a subscriber. Waiting events count towards their consumer's limit, so if each waited
 * in full after its turn came, a flood of them would hold up the heard ones without bound. The wait therefore counts from
 * when the event was stored, but never from before its class began to have unheard events here.
 */
export class UnheardWaits {
  private readonly spells = new Map<string, { readonly start: number; last: number }>();

  constructor(private readonly waitMs: number) {}

  /** When the wait of this event ends. */
  deadlineOf(name: string, message: JsMsg): number {
    const now = Date.now();
    let spell = this.spells.get(name);
    if (!spell || now - spell.last > QUIET_MS) this.spells.set(name, (spell = { start: now, last: now }));
    spell.last = now;
    // The server's clock may be ahead of ours.
    return Math.max(spell.start, Math.min(message.time.getTime(), now)) + this.waitMs;
  }
}
