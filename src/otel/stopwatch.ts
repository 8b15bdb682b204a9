/** Runs from when it is made, and may be stopped and started again. */
export class Stopwatch {
  private elapsedMs = 0;
  private runningSince: number | undefined = performance.now();

  start(): void {
    this.runningSince ??= performance.now();
  }

  /** Gives the milliseconds so far. */
  stop(): number {
    if (this.runningSince !== undefined) this.elapsedMs += performance.now() - this.runningSince;
    this.runningSince = undefined;
    return this.elapsedMs;
  }
}
