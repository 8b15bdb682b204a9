import { settlesWithin } from './deadline.js';
import { InFlight } from './in-flight.js';

/**
 * Runs an event that may have crashed its process with no other beside it, so that the next crash names its cause.
 * A suspect's turn holds up other work for at most `turnMs`: a call may hang, or wait for the very event that is kept out.
 */
export class SuspectGate {
  /** Set during a suspect's turn, and resolves at its end. */
  closed: Promise<void> | undefined;
  private running = new InFlight();
  private line: Promise<unknown> = Promise.resolve();

  constructor(private readonly turnMs: number) {}

  /** Counts ordinary work, which must not start while the gate is `closed`. Call the result at its end. */
  enter(): () => void {
    this.running.enter();
    return this.running.leave;
  }

  /** Runs ordinary work, once the gate is open. */
  async together<T>(work: () => Promise<T>): Promise<T> {
    while (this.closed) await this.closed;
    const leave = this.enter();
    try {
      return await work();
    } finally {
      leave();
    }
  }

  /** Runs a suspect's work in its turn, and settles with it. Gives `false` if the signal aborts before the work starts. */
  async alone(work: () => Promise<unknown>, signal?: AbortSignal): Promise<boolean> {
    const before = this.line;
    let letNextIn!: () => void;
    const turn = new Promise<void>((resolve) => (letNextIn = resolve));
    this.line = before.then(() => turn);
    try {
      const started = (await settlesWithin(before, signal)) && (await this.takeTurn(work, signal));
      if (!started) return false;
      // A crash counts against every suspect that is running, so the next one waits longer than other work.
      await settlesWithin(started.done, this.turnMs / 2);
      letNextIn();
      await started.done;
      return true;
    } finally {
      letNextIn();
    }
  }

  private async takeTurn(
    work: () => Promise<unknown>,
    signal: AbortSignal | undefined,
  ): Promise<{ done: Promise<unknown> } | undefined> {
    const end = performance.now() + this.turnMs;
    let open!: () => void;
    this.closed = new Promise((resolve) => (open = resolve));
    try {
      await settlesWithin(this.running.idle(), this.turnMs / 2, signal);
      if (signal?.aborted) return undefined;
      // What has outlasted one turn is not waited for again.
      this.running = new InFlight();
      const done = work();
      await settlesWithin(done, Math.max(0, end - performance.now()));
      return { done };
    } finally {
      this.closed = undefined;
      open();
    }
  }
}
