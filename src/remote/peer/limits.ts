// What an untrusted peer may do. Each limit is above what a real page needs, and low enough for ten thousand of them.
const KIB = 1024;

export const GREETING_MS = 10_000;
export const SILENCE_MS = 60_000;
export const MAX_IN_HANDLERS = 1000;
/** How long the handler of a cancelled command may take to stop, before it counts again. The rate bounds their number. */
export const STOPPING_MS = 1000;
const RATE = 1000;
const BURST = 5000;
/** About what a message gains when it is forwarded. */
const GROWTH = 256;
const REFUSALS_A_MINUTE = 100;

/** What a frame may hold beside its message. */
export const FRAME_ROOM = 4 * KIB;

/** How much may wait for the peer. */
export function maxUnsent(maxBytes: number): number {
  return 4 * Math.max(maxBytes, KIB * KIB);
}

/** How much a peer may send each second, without end. */
export function steadyBytes(maxBytes: number): number {
  return RATE * Math.max(4 * KIB, maxBytes / 256);
}

/** How much a page may send at once. It may all be forwarded to another, so it is less than may wait for that one. */
export function socketBurst(maxBytes: number): number {
  return maxUnsent(maxBytes) * 0.75;
}

/** Each end of a port limits the other, so this must leave room for all that a server sends. */
export function portBurst(maxBytes: number): number {
  return maxUnsent(maxBytes) * 5;
}

/** How much a page may keep for its next connection. With one more message, that is still within a burst. */
export function maxHeld(maxBytes: number): number {
  return maxUnsent(maxBytes) / 4;
}

/** Why a peer is cut off. A browser may close a socket only with a code from 3000, and a reason of 123 bytes. */
export interface Breach {
  readonly code: number;
  readonly reason: string;
}

export const BREACHES = {
  mute: { code: 4001, reason: `it did not answer the greeting in ${GREETING_MS / 1000} s` },
  silent: { code: 4002, reason: `it said nothing for ${SILENCE_MS / 1000} s` },
  stalled: { code: 4003, reason: 'it left too much unread' },
  flooding: { code: 4004, reason: `it sent over ${RATE} messages a second` },
  bulky: { code: 4004, reason: 'it sent too many bytes a second' },
  crowding: { code: 4005, reason: `it had over ${MAX_IN_HANDLERS} messages in their handlers` },
  refused: { code: 4006, reason: `over ${REFUSALS_A_MINUTE} of its messages were refused in a minute` },
  garbled: { code: 4007, reason: 'it sent something that is no frame of a link' },
  oversized: { code: 4009, reason: 'it sent a message over `maxBytes`' },
} satisfies Record<string, Breach>;

export function cutOffError({ reason }: Breach): Error {
  return new Error(`The other end was cut off, since ${reason}. If you trust it, bridge it with trusted: true.`);
}

/** How much more a peer may send just now. */
export class Allowance {
  private left = BURST;
  /** The bytes that it has sent beyond the steady rate. */
  private ahead = 0;
  private since = Date.now();
  private refusals = 0;
  private firstRefusal = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly maxBurst: number,
  ) {}

  /** Counts a frame, and says which limit it breaks. */
  charge(size: number): Breach | undefined {
    const { maxBytes } = this;
    if (size > maxBytes + FRAME_ROOM) return BREACHES.oversized;
    const now = Date.now();
    const earned = (Math.max(0, now - this.since) * RATE) / 1000;
    this.since = now;
    this.left = Math.min(BURST, this.left + earned) - 1;
    this.ahead = Math.max(0, this.ahead - (earned * steadyBytes(maxBytes)) / RATE) + size + GROWTH;
    if (this.left < 0) return BREACHES.flooding;
    return this.ahead > this.maxBurst ? BREACHES.bulky : undefined;
  }

  /** Counts a message that was refused. Each is reported, so at the full rate they would fill the log. */
  chargeRefusal(): Breach | undefined {
    const now = Date.now();
    if (Math.abs(now - this.firstRefusal) >= 60_000) [this.firstRefusal, this.refusals] = [now, 0];
    return ++this.refusals > REFUSALS_A_MINUTE ? BREACHES.refused : undefined;
  }
}

/** Lets a timer of Node not keep the process alive. A browser's timer is a number. */
export function inBackground<Timer>(timer: Timer): Timer {
  (timer as { unref?(): void }).unref?.();
  return timer;
}
