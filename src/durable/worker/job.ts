import type { Definition } from '../definition.js';
import { type ClaimedRow, type Finished, type Interest, UNKNOWN_KEY } from '../stores/contract.js';

/** A row that this process has claimed. */
export class Job {
  state: 'waiting' | 'running' | 'ending' = 'waiting';
  /** Aborts when the lease is lost, or `close` gives up, while it runs. */
  readonly controller = new AbortController();
  /** Whether its row was written while it ran. */
  wasRenewed = false;
  /** Its key, if the row has only a digest of that, and the event has been decoded. */
  wholeKey: string | undefined;
  readonly claimedAt = performance.now();
  startedAt = this.claimedAt;

  constructor(
    readonly row: ClaimedRow,
    readonly definition: Definition,
    public lease: string,
    /** By this process's monotonic clock, the time until which the lease is surely its own. */
    public safeUntil: number,
  ) {}

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  get seq(): string {
    return this.row.seq;
  }

  /** Whether later rows of its key wait for it. */
  get isHead(): boolean {
    return this.row.key !== null && this.row.key !== UNKNOWN_KEY;
  }

  /** Stops a running call, since the row may be another process's by now. */
  lose(): void {
    if (this.state === 'running') this.controller.abort(new LeaseLostError(this.definition.name));
  }

  finished(error: string | null = null, wasDeclined = false): Finished {
    const { seq, digest, attempts } = this.row;
    const dedupeMs = digest === null ? null : wasDeclined ? 0 : (this.definition.dedupeMs ?? 0);
    return { seq, lease: this.lease, keyed: this.isHead, attempts: attempts + 1, dedupeMs, error };
  }
}

/**
 * How an attempt ended. Any error has been reported.
 *
 * - `handled`: delete the row. `committed`: its own transaction has. `declined`: it is not for this handler.
 * - `keyed`: its key was unknown, and is `key`.
 * - `failed`: it used an attempt. `refused`: it can never be handled.
 * - `released`: it used no attempt, and is due again after `delayMs`, for a process that knows the class `lacks`.
 */
export interface Outcome {
  readonly status: 'handled' | 'committed' | 'declined' | 'keyed' | 'failed' | 'refused' | 'released';
  readonly error?: unknown;
  readonly delayMs?: number;
  readonly lacks?: string;
  readonly key?: string | null;
  /** Resolves when a call that was given up on has settled. */
  readonly lingering?: Promise<unknown>;
}

/** What the worker runs the rows of one queue with. */
export interface Target extends Interest {
  readonly definition: Definition;
  /** Never rejects. For a row whose key is unknown, it only finds the key. */
  attempt(job: Job): Promise<Outcome>;
  /** Reports a failure that no attempt has. */
  report(job: Job, error: unknown): void;
}

/** A handler's work was refused or given up, since the row may be another process's by now. */
export class LeaseLostError extends Error {
  override readonly name = 'LeaseLostError';

  constructor(handler: string) {
    super(
      `'${handler}' lost its lease on the event, which is handled again. The process or its database ` +
        'stood still for longer than leaseMs: raise that option of openOutbox(), or do not block the event loop.',
    );
  }
}
