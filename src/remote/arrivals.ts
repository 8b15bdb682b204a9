import { InFlight } from '../async/in-flight.js';

/** The arrivals of a link that are in their handlers. */
export class Arrivals {
  private readonly all = new InFlight();
  /** Made on first use, since most of a server's links are idle. */
  private counts: Map<string, number> | undefined;

  get size(): number {
    return this.all.size;
  }

  enter(name: string): void {
    const counts = (this.counts ??= new Map<string, number>());
    counts.set(name, (counts.get(name) ?? 0) + 1);
    this.all.enter();
  }

  leave(name: string): void {
    const counts = this.counts!;
    const left = counts.get(name)! - 1;
    if (left) counts.set(name, left);
    else counts.delete(name);
    this.all.leave();
  }

  idle(): Promise<void> {
    return this.all.idle();
  }

  /** How many there are of each class, for a report. */
  describe(): string {
    return [...(this.counts ?? [])].map(([name, count]) => `${count} of '${name}'`).join(', ');
  }
}
