import { ANY_CHANNEL, type Channel, prototypeOf } from '../messages/kinds.js';
import { keysOf } from '../subscriptions/routes.js';
import type { Delivery } from './delivery.js';
import type { Scope } from './scope.js';

/** A retained event and its envelope. It does not refer to the scope that sent it, which may go first. */
export interface Retained extends Pick<Delivery, 'message' | 'verb' | 'id' | 'channel' | 'metadata'> {
  readonly order: number;
}

/** The last event of each class and channel. */
type Shelf = Map<object, Map<Channel | undefined, Retained>>;

export interface RetainedStore {
  /** From this scope and those below it. */
  readonly heard: Shelf;
  /** From this scope, for those below it. */
  readonly broadcast: Shelf;
}

let orders = 0;

function put(shelf: Shelf, retained: Retained): void {
  const key = prototypeOf(retained.message)!;
  shelf.set(key, (shelf.get(key) ?? new Map<Channel | undefined, Retained>()).set(retained.channel, retained));
}

export function retain(delivery: Delivery): void {
  if (!delivery.retain) return;
  const { scope, message, verb, id, channel, metadata } = delivery;
  const retained = { message, verb, id, channel, metadata, order: ++orders };
  for (const above of scope.lineage)
    put((above.retained ??= { heard: new Map(), broadcast: new Map() }).heard, retained);
  if (delivery.broadcast) put(scope.retained!.broadcast, retained);
  scope.root.onRetain?.();
}

/** What a subscriber of this class and channel would have heard, oldest first. */
export function retainedFor(scope: Scope, key: object, channel: Channel | undefined): Retained[] {
  if (scope.state !== 'open') return [];
  const shelves = scope.lineage.map((each) => each.retained?.[each === scope ? 'heard' : 'broadcast']);
  const found = shelves
    .flatMap((shelf) => [...(shelf ?? [])])
    .filter(([prototype]) => keysOf(prototype).includes(key))
    .flatMap(([, channels]) => (channel === ANY_CHANNEL ? [...channels.values()] : (channels.get(channel) ?? [])))
    .sort(byAge);
  // Several shelves may each have a last one.
  const newest: Shelf = new Map();
  for (const retained of found) put(newest, retained);
  return found.filter((each) => newest.get(prototypeOf(each.message)!)!.get(each.channel) === each);
}

export function byAge(a: Retained, b: Retained): number {
  return a.order - b.order;
}

/** Forgets what this scope and those below it retained, of one class and its subclasses or of all. */
export function clearRetained(scope: Scope, key?: object): void {
  for (const { retained } of scope.family()) {
    for (const shelf of retained ? [retained.heard, retained.broadcast] : []) {
      for (const [prototype, channels] of shelf) {
        if (key && !keysOf(prototype).includes(key)) continue;
        shelf.delete(prototype);
        for (const above of scope.lineage.slice(1)) {
          const copies = above.retained?.heard.get(prototype);
          channels.forEach((each, channel) => copies?.get(channel) === each && copies.delete(channel));
          if (!copies?.size) above.retained?.heard.delete(prototype);
        }
      }
    }
  }
  scope.root.onRetain?.();
}
