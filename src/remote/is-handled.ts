import type { EventAggregator, MessageClass } from '../index.js';
import { typeOfClass } from '../internal/messages.js';
import { isOwnedBy, scopeOf } from '../internal/scopes.js';

/** Whether a message of this class has a handler on any channel, but for those of one owner. */
export function isHandled(bus: EventAggregator, type: MessageClass, except: object): boolean {
  for (const { buckets } of scopeOf(bus).lineage) {
    for (const each of typeOfClass(type).lineage) {
      // It is asked at every change, and a command may have a handler for each of thousands of channels.
      for (const bucket of buckets?.get(each)?.values() ?? [])
        for (const entry of bucket) if (entry.counts && entry.active && !isOwnedBy(entry, except)) return true;
    }
  }
  return false;
}
