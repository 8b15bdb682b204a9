import { finalizers } from '../util/platform.js';

/** The weak subscriptions of a tree of scopes that have had a message. Traffic may keep those from being collected. */
export class WeakUsage {
  count = 0;
  /** How many of them the collector has taken so far. */
  collected = 0;
  /** Whether the watcher is to hear of the next delivery to a weak owner. */
  isWatched = false;
  watcher?: () => void;

  noteTraffic(): void {
    if (!this.isWatched) return;
    this.isWatched = false;
    this.watcher?.();
  }

  /** One scope's part of the count. A scope that is collected ends none of its entries, so that is taken off here. */
  shareOf(scope: object): { count: number } {
    const share = { count: 0 };
    finalizers.register(scope, this.subtract.bind(this, share));
    return share;
  }

  private subtract({ count }: { count: number }): void {
    this.count -= count;
    this.collected += count;
  }
}
