import { randomUUID } from 'node:crypto';
import { settlesWithin } from '../../async/deadline.js';
import type { Outages } from '../../async/outages.js';
import { detached } from '../background.js';
import { atomically, type Database, type Interest } from '../stores/contract.js';
import { livingProcesses, type Presence } from './presence.js';
import { record } from './records.js';
import type { Registry } from './registry.js';
import type { Stalls } from './stalls.js';

const EVERY_MS = 10_000;
const RETRY_MS = 1000;
/** How long a closing outbox waits to say that it has gone. Its record runs out anyway. */
const FAREWELL_MS = 2000;

export interface UpkeepOptions {
  readonly leaseMs: number;
  readonly consume: boolean;
  /** The rows that this process could run, those of the built-in handlers too. */
  interests(): readonly Interest[];
  onChange(): void;
}

/** Keeps the registry and the database's records in step, and does the chores that no event sets off. */
export class Upkeep {
  private readonly id = randomUUID();
  private readonly everyMs: number;
  private timer: NodeJS.Timeout | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private checkedAt = performance.now();
  private isListed = false;
  private isStopped = false;

  constructor(
    private readonly database: Database<unknown>,
    private readonly registry: Registry,
    private readonly stalls: Stalls,
    private readonly faults: Outages,
    private readonly options: UpkeepOptions,
  ) {
    this.everyMs = Math.min(EVERY_MS, options.leaseMs / 3);
  }

  /** What this process says of itself. */
  get presence(): Presence {
    const runs = (this.options.consume ? this.options.interests() : []).map(({ queue, types }) => {
      const stall = this.stalls.current.get(queue);
      return { queue, types, stall: stall?.isHere ? stall.text : undefined };
    });
    return { id: this.id, has: this.registry.usable.map(({ destination }) => destination), runs };
  }

  /** One round, after any that is running. */
  round(): Promise<void> {
    const round = this.last.then(() => this.work());
    this.last = round.catch(() => {});
    return round;
  }

  /** A round in the background, now or after a wait, and more from then on. */
  schedule(ms = this.registry.unsaved.size ? 0 : this.everyMs): void {
    if (this.isStopped) return;
    clearTimeout(this.timer);
    const run = (): void =>
      void this.round().then(
        () => (this.faults.cleared(this), this.schedule()),
        (error) => (this.faults.failed(this, error), this.schedule(Math.min(RETRY_MS, this.everyMs))),
      );
    this.timer = detached(() => (ms ? setTimeout(run, ms).unref() : void run()));
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    await settlesWithin(
      this.last.then(() => (this.isListed ? this.save(0) : undefined)),
      FAREWELL_MS,
    );
  }

  private async work(): Promise<void> {
    const { database, registry, options } = this;
    const unsaved = new Map(registry.unsaved);
    const records = unsaved.size
      ? await atomically(database, (queries) => record(queries, unsaved))
      : await database.run((queries) => queries.handlers(), 'read');
    registry.setRecords(records, unsaved);
    // Rows come under another of a handler's names only if that name had been in use without `formerNames`.
    for (const { queue } of options.consume ? registry.usable : []) {
      for (const other of records.filter((each) => each.queue === queue && each.name !== queue))
        await database.run((queries) => queries.adopt(queue, other.name));
    }
    options.onChange();

    const processes = await database.run((queries) => livingProcesses(queries, this.presence), 'read');
    registry.setPeers(processes.flatMap(({ id, has }) => (id === this.id ? [] : has)));
    if (this.isStopped) return;
    if (performance.now() - this.checkedAt > this.everyMs / 2) {
      this.checkedAt = performance.now();
      await this.stalls.check([...new Set([...options.interests(), ...records].map(({ queue }) => queue))], processes);
    }
    if ((this.isListed ||= options.consume || registry.usable.length > 0))
      await this.save(Math.max(3 * this.everyMs, 5000));
    while (options.consume && !this.isStopped && (await database.run((queries) => queries.forget())));
  }

  private save(aliveMs: number): Promise<void> {
    const process = { id: this.id, state: JSON.stringify(this.presence) };
    return this.database.run((queries) => queries.saveProcess(process, aliveMs));
  }
}
