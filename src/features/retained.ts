import { Call, Delivery, running } from '../delivery/call.js';
import { report, startCall } from '../delivery/dispatch.js';
import { Envelope, ORIGIN, type Origin } from '../messages/envelope.js';
import { QueueFullError } from '../messages/errors.js';
import { ANY_CHANNEL, type Channel } from '../messages/kinds.js';
import { type MessageType, typeOf } from '../messages/message-type.js';
import { HandlerFailed } from '../messages/notices.js';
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

/** How many events a scope and those below it may have retained since they were last counted. */
const tallyOf: Part<{ count: number; hasWarned: boolean }> = () => ({ count: 0, hasWarned: false });

let orders = 0;

/** Says whether it is the first of its class and channel. */
function put(events: LastEvents, retained: Retained): boolean {
  const channels = ensure(events, retained.type, () => new Map());
  const { size } = channels;
  return channels.set(retained.channel, retained).size > size;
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
  if (envelope.broadcast) put(scope.part(broadcastFrom), retained);
  for (const above of scope.lineage) {
    if (put(above.part(heardIn), retained) && ++above.part(tallyOf).count > above.settings.retainLimit)
      forgetOldest(above);
  }
  announce(scope);
}

/** Makes room for a tenth more, so that the sorting is rare. */
function forgetOldest(scope: Scope): void {
  const { retainLimit } = scope.settings;
  const tally = scope.part(tallyOf);
  const all = [...scope.part(heardIn).values()].flatMap((channels) => [...channels.values()]);
  const oldest = all.length > retainLimit ? all.sort(byAge).slice(0, all.length - Math.ceil(retainLimit * 0.9)) : [];
  tally.count = all.length - oldest.length;
  for (const events of [scope.part(heardIn), scope.part(broadcastFrom)]) {
    for (const { type, channel } of oldest) {
      if (events.get(type)?.delete(channel) && !events.get(type)!.size) events.delete(type);
    }
  }
  if (!oldest.length || tally.hasWarned) return;
  tally.hasWarned = true;
  const error = new QueueFullError(
    `More than ${retainLimit} events are retained, so the oldest are forgotten from now on: use fewer channels, call ` +
      'clearRetained(), or raise retainLimit.',
  );
  report(scope, new HandlerFailed(oldest[0].message, 'retain', error, oldest[0]));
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
        if (!entry.ended && !delivery.stopped) startCall(new Call(delivery, entry), entry.read());
      }
    }
    for (const entry of entries) backlogs.delete(entry);
  }
  return flush;
}
