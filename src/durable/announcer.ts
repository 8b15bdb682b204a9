import { detached } from './background.js';
import type { Database } from './stores/contract.js';

/** When `within` has ended, the caller's commit is still to come. These are the waits before looking for its rows. */
const NUDGES_MS = [2, 10, 50, 250];

/** Tells this process's worker, and other processes, of new rows. It is only a hint: polling finds them too. */
export class Announcer {
  private nudge: { queues: Set<string>; timer?: NodeJS.Timeout; step: number } | undefined;
  private isClosed = false;

  constructor(
    private readonly database: Pick<Database<unknown>, 'announce'>,
    private readonly wake: (queue: string) => void,
  ) {}

  /** For rows that have been committed. */
  now(queues: ReadonlySet<string>): void {
    if (!queues.size || this.isClosed) return;
    for (const queue of queues) this.wake(queue);
    detached(() => this.database.announce(queues));
  }

  /** For rows whose commit is still to come. */
  soon(queues: ReadonlySet<string>): void {
    if (!queues.size || this.isClosed) return;
    const nudge = (this.nudge ??= { queues: new Set(), step: NUDGES_MS.length });
    for (const queue of queues) nudge.queues.add(queue);
    const wait = (step: number): void => {
      nudge.step = step;
      if (step === NUDGES_MS.length) return void (this.nudge = undefined);
      nudge.timer = setTimeout(() => (this.now(nudge.queues), wait(step + 1)), NUDGES_MS[step]).unref();
    };
    // The first wait is never started again, or steady traffic would put it off for ever.
    if (!nudge.step) return;
    clearTimeout(nudge.timer);
    detached(() => wait(0));
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.nudge?.timer);
  }
}
