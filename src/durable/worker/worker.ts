import { setMaxListeners } from 'node:events';
import { InFlight } from '../../async/in-flight.js';
import type { Outages } from '../../async/outages.js';
import { SuspectGate } from '../../async/suspect-gate.js';
import { detached } from '../background.js';
import { LATER } from '../built-in.js';
import type { Database, Overdue } from '../stores/contract.js';
import { Consumer } from './consumer.js';
import { DrainPause } from './drain-pause.js';
import type { Target } from './job.js';
import { Leases } from './leases.js';
import type { Shared } from './shared.js';
import { Turns } from './turns.js';

export interface WorkerOptions {
  readonly pollMs: number;
  readonly leaseMs: number;
  canWork(this: void): boolean;
  isDraining(this: void): boolean;
}

/** Runs the rows of an outbox's handlers. Wakes make it quick; polling makes it right. */
export class Worker {
  private readonly consumers = new Map<Target, Consumer>();
  private readonly stopping = new InFlight();
  private readonly closing = new AbortController();
  private readonly shared: Shared;
  private readonly sweeper: NodeJS.Timeout;
  private timer: NodeJS.Timeout | undefined;
  private pollAt = Infinity;
  private polling: Promise<void> | undefined;
  private isStopped = false;

  constructor(
    private readonly database: Database<unknown>,
    private readonly faults: Outages,
    private readonly options: WorkerOptions,
  ) {
    const { leaseMs, canWork, isDraining, pollMs } = options;
    const leases = new Leases(database, faults, leaseMs, () => this.wake(LATER));
    const [gate, turns, closed] = [new SuspectGate(leaseMs), new Turns(database.transactionLimit), this.closing.signal];
    setMaxListeners(0, closed);
    const hasRunningCalls = (): boolean => [...leases.jobs.values()].some(({ state }) => state === 'running');
    // A pause of a whole lease would be a stall.
    const pause = new DrainPause({ maxMs: leaseMs / 2, closed, isDraining, hasRunningCalls });
    this.shared = {
      database,
      faults,
      leases,
      gate,
      pause,
      turns,
      closed,
      canWork,
      pollWithin: (ms) => this.pollWithin(ms),
    };
    this.sweeper = setInterval(() => this.consumers.forEach((consumer) => consumer.releaseStale()), 500);
    this.pollWithin(pollMs);
  }

  /** From now on it runs these, and no others. */
  setTargets(targets: readonly Target[]): void {
    if (this.isStopped) return;
    for (const target of this.consumers.keys()) if (!targets.includes(target)) this.remove(target);
    for (const target of targets) {
      if (this.consumers.has(target)) continue;
      const consumer = new Consumer(target, this.shared);
      this.consumers.set(target, consumer);
      consumer.wake();
    }
  }

  /** A queue has new rows. Without one, any may have. */
  wake(queue?: string): void {
    if (queue === undefined) return this.pollWithin(0);
    for (const [target, consumer] of this.consumers) if (target.queue === queue) detached(() => consumer.wake());
  }

  /** Why a queue makes no progress here, if so. `overdue` is its row that has been due for longer than a lease. */
  async whyStalled(queue: string, overdue: Overdue | undefined): Promise<string | undefined> {
    const consumer = [...this.consumers.values()].find(({ target }) => target.queue === queue);
    // One of a class that it lacks is another replica's to take.
    const isOurs = !!overdue && (overdue.type === null || (consumer?.target.types?.includes(overdue.type) ?? true));
    return consumer?.whyStalled(isOurs);
  }

  pollWithin(ms: number): void {
    const at = performance.now() + ms;
    if (this.isStopped || at >= this.pollAt) return;
    this.pollAt = at;
    clearTimeout(this.timer);
    if (!this.polling) this.timer = detached(() => setTimeout(() => void (this.polling = this.poll()), ms));
  }

  /** Releases what has not started, and resolves when the rest has finished. */
  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    clearInterval(this.sweeper);
    for (const target of this.consumers.keys()) this.remove(target);
    await Promise.all([this.polling, this.stopping.idle()]);
  }

  /** Gives up on the calls that are running. */
  abort(reason: unknown): void {
    for (const job of this.shared.leases.jobs.values()) if (job.state === 'running') job.controller.abort(reason);
  }

  /** After `stop`. The lease of a call that was given up on, and still holds its key, is left to run out. */
  async close(): Promise<void> {
    // One that heeds its signal settles in this turn of the event loop.
    await new Promise((resolve) => setImmediate(resolve));
    this.closing.abort();
    await this.shared.leases.close();
  }

  private remove(target: Target): void {
    const consumer = this.consumers.get(target)!;
    this.consumers.delete(target);
    consumer.stop();
    void this.stopping.add(consumer.pending.idle());
  }

  private async poll(): Promise<void> {
    const consumers = [...this.consumers.values()];
    const interests = consumers.map(({ target: { queue, types, classes } }) => ({ queue, types, classes }));
    let next = this.options.pollMs;
    this.pollAt = Infinity;
    try {
      for (const { queue, dueInMs, woken } of await this.database.run((queries) => queries.peek(interests), 'read')) {
        const isDue = dueInMs !== null && dueInMs <= 0;
        if (isDue || woken) consumers.find(({ target }) => target.queue === queue)!.wakeByPoll(woken);
        else if (dueInMs !== null) next = Math.min(next, Math.ceil(dueInMs));
      }
      this.faults.cleared(this);
    } catch (error) {
      this.faults.failed(this, error);
      next = Math.min(next, 1000);
    }
    next = Math.max(0, Math.min(next, this.pollAt - performance.now()));
    this.polling = undefined;
    this.pollAt = Infinity;
    this.pollWithin(next);
  }
}
