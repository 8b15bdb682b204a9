import type { Database } from '../stores/contract.js';
import type { Worker } from '../worker/worker.js';
import { type Presence, whyUntaken } from './presence.js';
import type { Registry } from './registry.js';

/** Finds the queues whose due rows make no progress for a lease, and reports each stall once. */
export class Stalls {
  /** By queue, those that have been reported, and still last. `isHere` if this process's own calls are the cause. */
  current = new Map<string, { readonly text: string; readonly isHere: boolean }>();
  /** A stall counts when two checks in a row find it, since a worker may be just restarting. */
  private foundBefore = new Set<string>();

  constructor(
    private readonly database: Database<unknown>,
    private readonly registry: Registry,
    private readonly worker: Worker | undefined,
    private readonly leaseMs: number,
    private readonly report: (error: Error, handler: string) => void,
  ) {}

  async check(queues: readonly string[], processes: readonly Presence[]): Promise<void> {
    const rows = await this.database.run((queries) => queries.overdue(queues), 'read');
    const [found, reported] = [new Set<string>(), this.current];
    const current: typeof reported = new Map();
    for (const queue of queues) {
      const row = rows.find((each) => each.queue === queue && each.ms > this.leaseMs);
      const untaken = row && whyUntaken(row, processes);
      const cause = untaken ?? (await this.worker?.whyStalled(queue, row));
      if (cause === undefined || !(found.add(queue), this.foundBefore.has(queue))) continue;
      const text = `'${this.registry.nameOfQueue(queue)}' has events that have made no progress for ${this.leaseMs} ms: ${cause}`;
      current.set(queue, { text, isHere: !untaken });
    }
    [this.foundBefore, this.current] = [found, current];
    // A row that nobody can take needs mending also if the queue had stalled for another cause.
    for (const [queue, { text, isHere }] of current)
      if (isHere ? !reported.has(queue) : reported.get(queue)?.text !== text)
        this.report(new Error(text), this.registry.nameOfQueue(queue));
  }
}
