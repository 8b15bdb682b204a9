import { detached, type Faults } from '../background.js';
import { atomically, type Database } from '../stores/contract.js';
import { record } from './records.js';
import type { Handler, Registry } from './registry.js';

const EVERY_MS = 10_000;
const RETRY_MS = 1000;

/** Keeps the registry and the database's records in step, and does the chores that no event sets off. */
export class Upkeep {
  private timer: NodeJS.Timeout | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private isStopped = false;

  constructor(
    private readonly database: Database<unknown>,
    private readonly registry: Registry,
    private readonly faults: Faults,
    private readonly consume: boolean,
    private readonly onChange: () => void,
  ) {}

  /** One round, after any that is running. */
  round(): Promise<void> {
    const round = this.last.then(() => this.work());
    this.last = round.catch(() => {});
    return round;
  }

  /** A round in the background, now or after a wait, and more from then on. */
  schedule(ms = EVERY_MS): void {
    if (this.isStopped) return;
    clearTimeout(this.timer);
    const run = (): void =>
      void this.round().then(
        () => (this.faults.cleared(this), this.schedule(this.unrecorded.length ? 0 : EVERY_MS)),
        (error) => (this.faults.failed(this, error), this.schedule(RETRY_MS)),
      );
    this.timer = detached(() => (ms ? setTimeout(run, ms).unref() : void run()));
  }

  get unrecorded(): Handler[] {
    return this.registry.usable.filter(({ recordedAs, types }) => recordedAs !== String(types));
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    await this.last;
  }

  private async work(): Promise<void> {
    const { database, registry } = this;
    const added = this.unrecorded.map((handler) => ({ ...handler, handler }));
    const records = added.length
      ? await atomically(database, (queries) => record(queries, added))
      : await database.run((queries) => queries.handlers(), 'read');
    for (const { handler, types } of added) handler.recordedAs = String(types);
    registry.setRecords(records);
    if (this.consume) {
      // Rows come under another of a handler's names only if that name had been in use without `formerNames`.
      for (const { queue } of registry.usable) {
        for (const other of records.filter((each) => each.queue === queue && each.name !== queue))
          await database.run((queries) => queries.adopt(queue, other.name));
      }
    }
    this.onChange();
    while (this.consume && !this.isStopped && (await database.run((queries) => queries.forget())));
  }
}
