import { sleep } from '../../async/deadline.js';
import { detached } from '../background.js';

const LOOK_MS = 10;
/** How long the first pause outlasts the running calls. */
const FIRST_PATIENCE_MS = 1000;
/** How long calls may start between two pauses. */
const BREAK_MS = 100;

export interface PauseOptions {
  /** The longest pause. */
  readonly maxMs: number;
  readonly closed: AbortSignal;
  isDraining(this: void): boolean;
  hasRunningCalls(this: void): boolean;
}

/**
 * Keeps calls from starting while `bus.drain()` waits, or a backlog would never let the bus be idle. What it waits for may
 * itself wait for a durable call, so each pause ends. The next is twice as patient, and so a slow handler is outlasted too.
 */
export class DrainPause {
  private pause: Promise<void> | undefined;
  private patienceMs = FIRST_PATIENCE_MS;
  private breakUntil = 0;

  constructor(private readonly options: PauseOptions) {}

  /** What a call must wait for before it starts, if anything. */
  get current(): Promise<void> | undefined {
    // It outlasts the drain, which ends just before the last call's place is filled again.
    if (this.pause) return this.pause;
    if (!this.options.isDraining()) return void (this.patienceMs = FIRST_PATIENCE_MS);
    if (performance.now() < this.breakUntil) return undefined;
    return (this.pause = detached(() => this.wait()));
  }

  private async wait(): Promise<void> {
    const { maxMs, closed, isDraining, hasRunningCalls } = this.options;
    const start = performance.now();
    let busyAt = start;
    do {
      // Not at the drain's end itself, so that a `close` which follows it comes first.
      await sleep(LOOK_MS, closed);
      const now = performance.now();
      if (hasRunningCalls()) busyAt = now;
      if (now - busyAt < this.patienceMs && now - start < maxMs) continue;
      this.patienceMs *= 2;
      this.breakUntil = now + BREAK_MS;
      break;
    } while (isDraining() && !closed.aborted);
    this.pause = undefined;
  }
}
