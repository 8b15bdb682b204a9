import { InFlight } from '../../async/in-flight.js';

/** A row that may have crashed a process. */
export interface Suspect {
  /** Never rejects. */
  run(): Promise<void>;
  putBack(delayMs: number): void;
  /** Says that other calls have kept it from running for this long. */
  reportWait(ms: number): void;
}

/** Decides when a call may start: a suspect runs alone, and transactions leave the pool a connection. */
export class Gate {
  private readonly running = new InFlight();
  private transactions = 0;
  private readonly suspects: Suspect[] = [];
  private readonly refused = new Set<() => void>();
  private patienceMs: number;
  private isolating: Promise<void> | undefined;
  private stopWaiting: (() => void) | undefined;

  constructor(
    readonly transactionLimit: number,
    private readonly leaseMs: number,
    /** Resolves when the endings of finished calls are written, so that a crash does not repeat them. */
    private readonly written: () => Promise<void>,
  ) {
    this.patienceMs = leaseMs;
  }

  /** Whether no suspect waits or runs. If one does, `retry` is called later. */
  isOpen(retry: () => void): boolean {
    if (this.isolating) this.refused.add(retry);
    return !this.isolating;
  }

  /** If it refuses, `retry` is called later. */
  enter(transactional: boolean, retry: () => void): boolean {
    if (!this.isOpen(retry)) return false;
    if (transactional && this.transactions >= this.transactionLimit) {
      this.refused.add(retry);
      return false;
    }
    if (transactional) this.transactions++;
    this.running.enter();
    return true;
  }

  leave(transactional: boolean): void {
    this.running.leave();
    if (!transactional) return;
    this.transactions--;
    this.retryRefused();
  }

  isolate(suspect: Suspect): void {
    this.suspects.push(suspect);
    this.isolating ??= this.runSuspects();
  }

  /** Puts back the suspects that have not started. */
  dismiss(delayMs = 0): void {
    for (const suspect of this.suspects.splice(0)) suspect.putBack(delayMs);
    this.stopWaiting?.();
  }

  private async runSuspects(): Promise<void> {
    while (this.suspects.length) {
      // One long call must not stop all others for good. The wait grows, so that a suspect's turn does come.
      const timer = setTimeout(() => {
        this.suspects[0]?.reportWait(this.patienceMs);
        this.dismiss(this.patienceMs);
        this.patienceMs = Math.min(this.patienceMs * 2, 3_600_000);
      }, this.patienceMs);
      await new Promise<void>((resolve) => void this.running.idle().then((this.stopWaiting = resolve)));
      clearTimeout(timer);
      await this.written();
      if (this.running.size || !this.suspects.length) continue;
      this.patienceMs = this.leaseMs;
      await this.runAlone(this.suspects.shift()!);
    }
    this.isolating = undefined;
    this.retryRefused();
  }

  /** A long or hung call is just what a deploy kills, so after `leaseMs` others may run beside it, suspects too. */
  private async runAlone(suspect: Suspect): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const overdue = new Promise((resolve) => (timer = setTimeout(resolve, this.leaseMs)));
    await Promise.race([suspect.run(), overdue]);
    clearTimeout(timer);
  }

  private retryRefused(): void {
    const refused = [...this.refused];
    this.refused.clear();
    for (const retry of refused) retry();
  }
}
