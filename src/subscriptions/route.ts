import type { Channel } from '../messages/kinds.js';
import type { MessageType } from '../messages/message-type.js';
import { soon } from '../util/platform.js';
import type { Entry, Subscriber } from './entry.js';
import { findOwner } from './owners.js';
import type { WeakUsage } from './weak-usage.js';

export type Subscribers = readonly (Subscriber | undefined)[];

// `deref` costs as much as a whole publish, and keeps its target until the current job ends anyway. So in a burst the
// subscribers are held strongly until the next microtask. A lone send is cheaper without that, hence the threshold.
// Without this, a burst to weak owners takes 18% longer.
const PIN_AFTER = 32;
const pinnedRoutes: Route[] = [];
let derefs = 0;

function unpin(): void {
  for (let route; (route = pinnedRoutes.pop());) route.pinned = undefined;
  derefs = 0;
}

/** The handlers of one class on one channel, as one scope sees them. Its list never changes. */
export class Route {
  /** The sum of the scopes' versions when it was last known to be current. */
  stamp = -1;
  /** Whether a class that is built for each scope hears it, so that no scope below may use it. */
  perScope = false;
  /** On the route without a channel: those with one. */
  channels: Map<Channel, Route> | undefined = undefined;
  pinned: Subscribers | undefined = undefined;
  private readonly hasWeak: boolean;
  private subscribers: WeakRef<Subscribers> | undefined = undefined;

  constructor(
    readonly type: MessageType,
    /** In calling order, with the fallbacks last. */
    readonly entries: readonly Entry[],
    /** Where the fallbacks start. */
    readonly ordinary: number,
    /** The `changed` of each bucket that it was made from. */
    readonly sources: readonly number[],
    private readonly usage: WeakUsage,
  ) {
    this.hasWeak = entries.some(({ weak }) => weak);
  }

  /**
   * The subscribers of its entries, for one `deref` in place of one each. The list is itself held weakly, so it goes in
   * the same collection as a dropped owner would, and is then made again. With a `deref` for each, a burst takes 57% longer.
   */
  readWeak(): Subscribers | undefined {
    return this.hasWeak ? (this.pinned ?? this.deref()) : undefined;
  }

  /** Whether it has a subscriber that counts, but for those of this owner. */
  isHeard(except?: object): boolean {
    return this.entries.some((entry) => entry.counts && entry.active && !(except && isOwnedBy(entry, except)));
  }

  private deref(): Subscribers {
    let list = this.subscribers?.deref();
    if (!list) this.subscribers = new WeakRef((list = this.entries.map((entry) => entry.read())));
    this.usage.noteTraffic();
    if (++derefs >= PIN_AFTER) {
      if (pinnedRoutes.push(this) === 1) soon(unpin);
      this.pinned = list;
    }
    return list;
  }
}

export function isOwnedBy({ subscriber }: Entry, object: object): boolean {
  const identity = subscriber?.identity;
  return !!identity && identity === findOwner(object);
}
