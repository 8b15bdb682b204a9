// Subscriptions that an entry point makes or stands in for, and finds again by their tags.
import { PRIVATE } from '../decorators/declaration.js';
import { decorator } from '../decorators/decorators.js';
import { type Call, callOf } from '../delivery/call.js';
import type { EventAggregator } from '../event-aggregator.js';
import { inspect, shownEntries } from '../features/inspect.js';
import type { MessageContext } from '../messages/context.js';
import { OPTIONS, type Subject } from '../messages/envelope.js';
import type { SubscribeOptions } from '../messages/handler-options.js';
import type { Channel, MessageClass } from '../messages/kinds.js';
import { OBJECT } from '../messages/message-type.js';
import type { BusSnapshot } from '../messages/results.js';
import { promised } from '../options/waiting.js';
import type { Entry } from '../subscriptions/entry.js';
import { routeOf } from '../subscriptions/routes.js';
import { ensure, prototypeOf } from '../util/values.js';
import { scopeOf } from './scopes.js';

/** Stands for one subscription. */
export interface HandlerRef {
  readonly tag: unknown;
  readonly name: string;
  readonly type: MessageClass;
  readonly channel: Channel | undefined;
  readonly listed: boolean;
  /** Whether something else takes its turns. */
  readonly standsIn: boolean;
  readonly active: boolean;
}

export interface Private {
  /** Before or after every handler of users, whatever its priority. */
  place?: 'first' | 'last';
  /** Takes the handler's turns. No listed class is built for it, and no option or deliver middleware runs. */
  standIn?(this: void, message: object, context: MessageContext, handler: HandlerRef): unknown;
  /** Must not lead to an owner. */
  tag?: unknown;
}

const refs = new WeakMap<Entry, HandlerRef>();
const entries = new WeakMap<HandlerRef, Entry>();

function refOf(entry: Entry): HandlerRef {
  return ensure(refs, entry, () => {
    const { type = OBJECT, channel } = entry.bucket ?? promised.get(entry) ?? {};
    const ref = {
      tag: entry.traits.tag,
      name: entry.name,
      type: type.prototype.constructor,
      channel,
      standsIn: !!entry.traits.standIn,
      get listed(): boolean {
        return !!(entry.traits.listing ?? entry.traits.listed);
      },
      get active(): boolean {
        return entry.active;
      },
    };
    entries.set(ref, entry);
    return ref;
  });
}

export function entryOf(handler: HandlerRef): Entry {
  return entries.get(handler)!;
}

/** The subscription whose call has this context. */
export function subscriptionOf(context: MessageContext): HandlerRef {
  return refOf(callOf(context).entry);
}

/** The subscriptions that `inspect()` gives, each with its ref. */
export function listSubscriptions(
  bus: EventAggregator,
): (BusSnapshot['subscriptions'][number] & { ref: HandlerRef })[] {
  const entries = shownEntries(scopeOf(bus));
  return inspect(scopeOf(bus)).subscriptions.map((row, at) => ({ ...row, ref: refOf(entries[at]) }));
}

function tagged(all: readonly Entry[]): HandlerRef[] {
  return all.filter((entry) => entry.traits.tag !== undefined && entry.active).map(refOf);
}

/** A copy of the options of `subscribe`, `handle` or {@link createDecorator}, with private ones. */
export function withPrivate<O>(options: O, { place, standIn, tag }: Private): O {
  const step = standIn && ((call: Call): unknown => standIn(call.message, call.context, refOf(call.entry)));
  return { ...options, [PRIVATE]: { place: place ? (place === 'first' ? 1 : -1) : 0, standIn: step, tag } };
}

/** A decorator like `@Subscribe(types, options)`, whose errors have this name. */
export function createDecorator(
  name: string,
  types: MessageClass | readonly MessageClass[],
  options: SubscribeOptions,
): (...site: unknown[]) => void {
  return decorator(name, [types, options]);
}

/** The live subscriptions with a tag, of this bus and its ancestors. */
export function taggedHandlers(bus: EventAggregator): HandlerRef[] {
  return tagged(scopeOf(bus).lineage.flatMap((each) => [...(each.tagged ?? [])]));
}

/** Those that a send would reach. */
export function taggedHandlersFor(send: object): HandlerRef[] {
  const { bus, message, channel, [OPTIONS]: options } = send as Subject;
  return tagged(routeOf(scopeOf(bus as EventAggregator), prototypeOf(message), channel, options?.broadcast).entries);
}
