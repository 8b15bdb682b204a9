/** A task that has stopped trying must not hide the next outage, so it is forgotten after this long. */
const REMEMBER_MS = 60_000;

export interface OutageOptions {
  report(error: unknown): void;
  /** Whether the same step may succeed later, with nobody mending anything. */
  isPassing(cause: unknown): boolean;
  /** How long a passing fault may last before it is reported. The default is 0. */
  patienceMs?(): number;
}

interface Failing {
  readonly since: number;
  at: number;
  error?: unknown;
  reported?: 'passing' | 'lasting';
}

/**
 * Reports the failures of tasks that keep trying: an outage once, however many tasks run into it, and a fault that needs
 * mending once for each task. A task is any value that names it.
 */
export class Outages {
  private readonly failing = new Map<unknown, Failing>();

  constructor(private readonly options: OutageOptions) {}

  /** The last errors of the tasks that are failing, as far as that has been reported. */
  get current(): unknown[] {
    const lasts = ({ reported, at }: Failing): boolean => !!reported && performance.now() - at <= REMEMBER_MS;
    return [...this.failing.values()].filter(lasts).map(({ error }) => error);
  }

  /** `error` is what to report, if it says more than its cause. */
  failed(task: unknown, cause: unknown, error = cause): void {
    const { failing, options } = this;
    const now = performance.now();
    for (const [other, { at }] of failing) if (other !== task && now - at > REMEMBER_MS) failing.delete(other);
    const state = failing.get(task) ?? { since: now, at: now };
    failing.set(task, Object.assign(state, { at: now, error }));
    const kind = options.isPassing(cause) ? 'passing' : 'lasting';
    if (state.reported === 'lasting' || state.reported === kind) return;
    if (kind === 'passing' && now - state.since < (options.patienceMs?.() ?? 0)) return;
    const isKnown = kind === 'passing' && [...failing.values()].some(({ reported }) => reported === kind);
    state.reported = kind;
    if (!isKnown) options.report(error);
  }

  /** The task has succeeded, or has nothing more to do. */
  cleared(task: unknown): void {
    this.failing.delete(task);
  }
}
