// When a forced collection is worth its pause, and when it can be afforded. Times are in milliseconds.
import type { WeakUsage } from '../subscriptions/weak-usage.js';

/** Growth is worth a collection from this many subscriptions on, if they are so many more, and this share more. */
const MIN_COUNT = 100;
const MIN_GROWTH = 50;
const MIN_GROWTH_SHARE = 0.25;

/** Under `reclaim`, the wait between collections without growth doubles from the first to the last. */
const FIRST_WAIT_MS = 1000;
const LAST_WAIT_MS = 300_000;

/** The next pause is expected to take this much longer than the last, so that a slower one still fits. */
const MARGIN = 1.25;

type Usage = Pick<WeakUsage, 'count' | 'collected'>;

/** Follows the weak subscriptions of one bus. */
export class Demand {
  /** The most so far, less those that were collected. A count that rises and falls by itself makes no new peak. */
  private peak = 0;
  /** The peak after the last forced collection. */
  private settled = 0;
  private taken = 0;
  private hasGrown = false;
  /** Whether the last collection was for growth, and took owners. Those that were still in use then get one more. */
  private isUnfinished = false;
  private waitMs = FIRST_WAIT_MS;

  constructor(private since: number) {}

  /** Takes a reading, and says whether growth calls for a collection. */
  read({ count, collected }: Usage): boolean {
    this.peak = Math.max(this.peak - (collected - this.taken), count);
    this.settled = Math.min(this.settled, this.peak);
    this.taken = collected;
    this.hasGrown = this.peak - this.settled >= Math.max(MIN_GROWTH, this.settled * MIN_GROWTH_SHARE);
    return count >= MIN_COUNT && (this.hasGrown || this.isUnfinished);
  }

  /** Whether `reclaim` wants one, however few subscriptions there are. */
  isOverdue(now: number): boolean {
    return this.hasGrown || now - this.since >= this.waitMs;
  }

  /** A collection was forced since the last reading. */
  collected(usage: Usage, now: number): void {
    if (this.hasGrown) this.waitMs = FIRST_WAIT_MS;
    else if (this.isOverdue(now)) this.waitMs = Math.min(this.waitMs * 2, LAST_WAIT_MS);
    this.isUnfinished = this.hasGrown && usage.collected > this.taken;
    this.read(usage);
    this.settled = this.peak;
    this.since = now;
  }
}

/** Saves up a share of the time that passes, to spend on pauses. The first pause is free, and shows what one costs. */
export class Allowance {
  private savedMs = 0;
  private expectedMs = 0;
  private updated = 0;

  /** Whether the next pause has been saved up for. */
  covers(share: number, now: number): boolean {
    // The cap keeps a quiet hour from paying for a burst of pauses.
    this.savedMs = Math.min(this.savedMs + (now - this.updated) * share, this.expectedMs * 2);
    this.updated = now;
    return share > 0 && this.savedMs >= this.expectedMs;
  }

  spend(pauseMs: number): void {
    if (this.expectedMs > 0) this.savedMs -= pauseMs;
    this.expectedMs = pauseMs * MARGIN;
  }
}
