import { randomBytes } from 'node:crypto';
import { sleep } from '../../async/deadline.js';
import { pauseAfter } from '../background.js';
import { Job, type Target } from './job.js';
import type { Shared } from './shared.js';

/** A claim takes no further row once it has this much of payloads. */
const MAX_BYTES = 4 * 1024 * 1024;
/** How far back a search looks when it hears of a commit, just after it has looked at everything. */
const RECENT_MS = 1000;
/** For the time that a statement takes to reach the database. */
const SLACK_MS = 50;

/**
 * Finds the due rows of one queue, and knows when it is worth looking. It looks only at rows that have just fallen due
 * where it can, since somebody's old snapshot keeps every deleted row in the index. A poll finds any that it misses.
 */
export class Claims {
  /** When a search of the whole queue last left nothing behind. */
  emptiedAt = -Infinity;
  /** Since when rows may have fallen due, by `performance.now()`. `Infinity` if none has. */
  private dueSince = -Infinity;
  private mayHaveWakes = true;
  private needsOutlook = true;
  private failures = 0;

  constructor(
    private readonly target: Target,
    private readonly shared: Shared,
    private readonly stopped: AbortSignal,
  ) {}

  get isWorthwhile(): boolean {
    return this.dueSince < Infinity;
  }

  /** A sender has committed rows. */
  heard(): void {
    const { key, kind } = this.target.definition;
    const since = performance.now() - RECENT_MS;
    if (this.emptiedAt > since) this.shared.pollWithin(RECENT_MS);
    this.dueSince = Math.min(this.dueSince, this.emptiedAt > since ? since : -Infinity);
    this.mayHaveWakes ||= key !== undefined || kind === 'relay' || kind === 'later';
  }

  /** Rows have fallen due, and the time of the next is not known. */
  expect(since: number, hasWakes: boolean): void {
    this.dueSince = Math.min(this.dueSince, since);
    this.mayHaveWakes ||= hasWakes;
    this.needsOutlook = true;
  }

  /** Never rejects: after a failure it pauses, and gives none. */
  async take(limit: number): Promise<Job[]> {
    const { database, faults, leases } = this.shared;
    const { queue, types, classes, definition } = this.target;
    const { dueSince, mayHaveWakes } = this;
    const { leaseMs } = leases;
    [this.dueSince, this.mayHaveWakes] = [Infinity, false];
    try {
      if (mayHaveWakes && (await database.run((queries) => queries.advance(queue), 'read')))
        this.expect(dueSince, true);
      const lease = randomBytes(12).toString('base64url');
      let start = 0;
      const rows = await database.run((queries) => {
        start = performance.now();
        const withinMs = dueSince === -Infinity ? undefined : start - dueSince + SLACK_MS;
        return queries.claim({ queue, types, classes, limit, maxBytes: MAX_BYTES, withinMs, lease, leaseMs });
      });
      this.failures = 0;
      faults.cleared(this);
      // A character takes up to three bytes.
      const isFull = rows.length === limit || rows.reduce((sum, row) => sum + row.payload.length, 0) * 3 >= MAX_BYTES;
      if (isFull) this.dueSince = Math.min(this.dueSince, dueSince);
      else this.lookAhead(dueSince === -Infinity ? start : this.emptiedAt);
      return rows.map((row) => new Job(row, definition, lease, start + leaseMs));
    } catch (error) {
      faults.failed(this, error);
      this.expect(-Infinity, true);
      await sleep(pauseAfter(this.failures++), this.stopped);
      return [];
    }
  }

  private lookAhead(emptiedAt: number): void {
    this.emptiedAt = emptiedAt;
    if (this.needsOutlook) this.shared.pollWithin(50);
    // Only a delayed event is stored for later.
    this.needsOutlook = this.target.definition.kind === 'later';
  }
}
