import { Call, Delivery, running } from '../delivery/call.js';
import { startCall, UNAWAITED } from '../delivery/dispatch.js';
import { Envelope, ORIGIN, type Origin } from '../messages/envelope.js';
import { ANY_CHANNEL, type Channel } from '../messages/kinds.js';
import { type MessageType, typeOf } from '../messages/message-type.js';
import { backlogs } from '../options/replay.js';
import type { Part, Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { byOrder } from '../subscriptions/routes.js';
import { ensure } from '../util/values.js';

/** A retained event and its envelope. It does not refer to the scope that sent it, which may go first. */
interface Retained extends Pick<Delivery, 'message' | 'verb'>, Pick<Envelope, 'id' | 'channel' | 'metadata'> {
  readonly type: MessageType;
  readonly order: number;
  readonly [ORIGIN]: Origin | undefined;
}

/** The last event of each class and channel. */
type LastEvents = Map<MessageType, Map<Channel | undefined, Retained>>;

/** Those from a scope and the scopes below it, and those that it has broadcast. */
const heardIn: Part<LastEvents> = () => new Map();
const broadcastFrom: Part<LastEvents> = () => new Map();
/** In the root: who is told of each change. */
export const retainedWatchersOf: Part<Set<() => void>> = () => new Set();

let orders = 0;

function put(events: LastEvents, retained: Retained): void {
  ensure(events, retained.type, () => new Map()).set(retained.channel, retained);
}

function byAge(a: Retained, b: Retained): number {
  return a.order - b.order;
}

function announce({ root }: Scope): void {
  root.find(retainedWatchersOf)?.forEach((watcher) => watcher());
}

export function retain(delivery: Delivery): void {
  const { scope, message, verb, envelope } = delivery;
  if (!envelope.retain) return;
  const { id, channel, metadata, origin } = envelope;
  const type = typeOf(message);
  const retained = { type, message, verb, id, channel, metadata, order: ++orders, [ORIGIN]: origin };
  for (const above of scope.lineage) put(above.part(heardIn), retained);
  if (envelope.broadcast) put(scope.part(broadcastFrom), retained);
  announce(scope);
}

/** What a subscriber of this class and channel would have heard, oldest first. */
export function retainedFor(scope: Scope, wanted: MessageType, channel: Channel | undefined): Retained[] {
  if (scope.state !== 'open') return [];
  const found = scope.lineage
    .flatMap((each) => [...(each.find(each === scope ? heardIn : broadcastFrom) ?? [])])
    .filter(([type]) => type.lineage.includes(wanted))
    .flatMap(([, channels]) => (channel === ANY_CHANNEL ? [...channels.values()] : (channels.get(channel) ?? [])))
    .sort(byAge);
  // Several scopes may each have a last one.
  const newest: LastEvents = new Map();
  for (const retained of found) put(newest, retained);
  return found.filter((each) => newest.get(each.type)!.get(each.channel) === each);
}

/** Forgets what this scope and those below it retained, of one class and its subclasses or of all. */
export function clearRetained(scope: Scope, wanted?: MessageType): void {
  for (const events of scope.family().flatMap((each) => [each.find(heardIn), each.find(broadcastFrom)])) {
    for (const [type, channels] of events ?? []) {
      if (wanted && !type.lineage.includes(wanted)) continue;
      events!.delete(type);
      for (const above of scope.lineage.slice(1)) {
        const copies = above.find(heardIn)?.get(type);
        channels.forEach((each, channel) => copies?.get(channel) === each && copies.delete(channel));
        if (!copies?.size) above.find(heardIn)?.delete(type);
      }
    }
  }
  announce(scope);
}

/** Lets go of a disposed scope's events. Its ancestors keep their copies. */
export function dropRetained(scope: Scope): void {
  scope.find(heardIn)?.clear();
  scope.find(broadcastFrom)?.clear();
  announce(scope);
}

/** Takes the retained events for these new entries. What it returns delivers them, oldest first. */
export function prepareReplay(scope: Scope, entries: readonly Entry[]): () => void {
  const targets = new Map<Retained, Entry[]>();
  const replays = new WeakSet<Delivery>();
  for (const entry of entries) {
    const { type, channel } = entry.bucket!;
    for (const retained of retainedFor(scope, type, channel)) ensure(targets, retained, () => []).push(entry);
    backlogs.set(entry, (current) => replays.has(current) || flush());
  }
  const backlog = [...targets.keys()].sort(byAge).reverse();

  function flush(): void {
    for (let retained; (retained = backlog.pop());) {
      const delivery = new Delivery(scope, retained.verb, retained.message, running.call, new Envelope(retained));
      replays.add(delivery);
      for (const entry of targets.get(retained)!.sort(byOrder)) {
        if (!entry.ended && !delivery.stopped) startCall(new Call(delivery, entry, UNAWAITED), entry.read());
      }
    }
    for (const entry of entries) backlogs.delete(entry);
  }
  return flush;
}
