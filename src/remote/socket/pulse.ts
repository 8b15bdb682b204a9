import type { Line } from '../peer/exchange.js';
import { BREACHES, GREETING_MS, inBackground, SILENCE_MS } from '../peer/limits.js';
import type { Pings } from './pings.js';

/** Time is counted in ticks, so that a process which was itself blocked or asleep blames nobody. */
const TICK_MS = GREETING_MS / 2;

/** Finds a peer that never answers the greeting, or has gone without a word. It also keeps proxies from timing out. */
export class Pulse {
  private timer: ReturnType<typeof setInterval> | undefined;
  private quietMs = 0;
  private isGreeted = false;

  constructor(
    private readonly line: Line,
    private readonly pings: Pings,
  ) {}

  /** The socket has opened. */
  start(): void {
    this.stop();
    [this.quietMs, this.isGreeted] = [0, false];
    this.timer = inBackground(setInterval(() => this.tick(), TICK_MS));
  }

  /** The other end has sent a frame, since or with its greeting. */
  heard(): void {
    this.quietMs = 0;
    this.isGreeted = true;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private tick(): void {
    const quietMs = (this.quietMs += TICK_MS);
    if (!this.isGreeted && quietMs >= GREETING_MS) this.line.cutOff(BREACHES.mute);
    else if (quietMs >= SILENCE_MS) this.line.cutOff(BREACHES.silent);
    else if (quietMs === SILENCE_MS / 2) this.pings.send();
  }
}
