/** The transactions that all handlers together may have open. A free place goes to whoever has waited longest. */
export class Turns {
  private readonly line = new Set<() => void>();
  private invited: (() => void) | undefined;

  constructor(private free: number) {}

  /** If it refuses, `retry` is called when its turn has come. */
  take(retry: () => void): boolean {
    if (!this.free || (this.line.size && this.invited !== retry)) return (this.line.add(retry), false);
    this.invited = undefined;
    this.free--;
    return true;
  }

  giveBack(): void {
    this.free++;
    for (const retry of this.line) {
      if (!this.free) break;
      this.line.delete(retry);
      (this.invited = retry)();
    }
    this.invited = undefined;
  }
}
