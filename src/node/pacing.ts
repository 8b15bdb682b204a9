// When a forced collection is worth its pause, and when it can be afforded. Times are in milliseconds.

/** Growth is worth a collection at this many new weak subscriptions, and this share of those that survived the last. */
const MIN_GROWTH = 50;
const MIN_GROWTH_SHARE = 0.25;

/** Without growth, the wait between collections doubles from the first to the last. */
const FIRST_WAIT_MS = 1000;
const LAST_WAIT_MS = 300_000;

/** A pause is expected to take this much longer than the one before, so that a slower one still fits. */
const MARGIN = 1.25;

export interface Usage {
  readonly subscriptions: number;
  readonly uses: number;
}

/** Follows the weak subscriptions of one bus. */
export class Demand {
  /** The fewest since the last collection. A bus learns of its dead a little after the collection itself. */
  private survivors = 0;
  private hasGrown = false;
  private waitMs = FIRST_WAIT_MS;

  constructor(
    private last: Usage,
    private since: number,
  ) {}

  /** Takes a reading, and says whether a collection is wanted. */
  read(usage: Usage, now: number): boolean {
    const { subscriptions, uses } = usage;
    // The ordinary collector takes owners that get no messages.
    const isBusy = subscriptions > 0 && uses !== this.last.uses;
    this.last = usage;
    this.survivors = Math.min(this.survivors, subscriptions);
    this.hasGrown = subscriptions - this.survivors >= Math.max(MIN_GROWTH, this.survivors * MIN_GROWTH_SHARE);
    return isBusy && (this.hasGrown || now - this.since >= this.waitMs);
  }

  /** A collection ran, for this bus or for another. */
  collected(now: number): void {
    if (this.hasGrown) this.waitMs = FIRST_WAIT_MS;
    else if (now - this.since >= this.waitMs) this.waitMs = Math.min(this.waitMs * 2, LAST_WAIT_MS);
    this.survivors = this.last.subscriptions;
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
