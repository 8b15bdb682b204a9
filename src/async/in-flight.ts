/** Counts work that is under way, for whoever must wait for the end of it. */
export class InFlight {
  size = 0;
  private waiters: (() => void)[] | undefined = undefined;

  enter(): void {
    this.size++;
  }

  readonly leave = (): void => {
    if (--this.size === 0 && this.waiters) for (const wake of this.waiters.splice(0)) wake();
  };

  /** Counts a promise until it settles. */
  add<T>(promise: Promise<T>): Promise<T> {
    this.enter();
    promise.then(this.leave, this.leave);
    return promise;
  }

  async idle(): Promise<void> {
    while (this.size) await new Promise<void>((resolve) => (this.waiters ??= []).push(resolve));
  }
}
