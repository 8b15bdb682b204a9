// What this package's other entry points need beyond the public API. The package does not export it.
import { isAdopted as isAdoptedIn } from './container/adoption.js';
import { buildWrappers } from './container/builds.js';
import { withOwnInstance } from './container/detached.js';
import type { ListedClass } from './container/listed-class.js';
import { type Handler, PRIVATE } from './decorators/declaration.js';
import { decorator } from './decorators/decorators.js';
import { Call, Context, Delivery, type Envelope, ORIGIN, type Origin, TOP } from './delivery/call.js';
import { notify as notifyScope, report as reportIn, reportFailure, startCall } from './delivery/dispatch.js';
import { handlerOf } from './delivery/invoke.js';
import { Waiter } from './delivery/waiter.js';
import { type EventAggregator, type Middleware, scopeOf } from './event-aggregator.js';
import { use } from './features/middleware.js';
import { pileUpWatchOf } from './features/pile-up.js';
import { retainedWatchersOf } from './features/retained.js';
import { OPTIONS, refusals, type Subject } from './features/send.js';
import type { MessageContext, Send } from './messages/context.js';
import type { SubscribeOptions } from './messages/handler-options.js';
import type { Channel, MessageClass, Notice } from './messages/kinds.js';
import { typeOf, typeOfClass } from './messages/message-type.js';
import { HandlerFailed } from './messages/notices.js';
import type { AwaitOptions, SendOptions } from './messages/options.js';
import type { Subscription } from './messages/results.js';
import { plainStep } from './options/index.js';
import { type Part, type Scope, watchSubscriptions as watchScope } from './scopes/scope.js';
import { type Entry, Subscriber } from './subscriptions/entry.js';
import { findOwner } from './subscriptions/owners.js';
import type { WeakUsage } from './subscriptions/registry.js';
import { isOwnedBy } from './subscriptions/route.js';
import { routeOf } from './subscriptions/routes.js';
import { ensure } from './util/values.js';

export { resolveDetached } from './container/detached.js';
export { checkClass } from './messages/check-messages.js';
export {
  callback,
  channel,
  checkOptions,
  count,
  delay,
  duration,
  flag,
  type Rule,
  type Rules,
  signal,
  text,
} from './messages/check-options.js';
export { CAUSED_BY, propertyOf, withCauses } from './messages/thrown.js';
export { setAttempt } from './options/retry.js';
export { twoCopies } from './util/copies.js';
export { Fifo } from './util/fifo.js';
export { onAbort } from './util/on-abort.js';
export { startTimer } from './util/platform.js';
export {
  chainOf,
  classNameOf,
  ensure,
  ignore,
  isClass,
  isObject,
  isThenable,
  refuse,
  show,
  textOf,
} from './util/values.js';

/** Throws unless it is a bus of this copy of the package. */
export function checkBus(caller: string, bus: EventAggregator): void {
  scopeOf(bus, caller);
}

const scope = (bus: EventAggregator): Scope => scopeOf(bus, 'This function');

// Reporting and watching

/** Reports a failure that nobody awaits: as a `HandlerFailed`, past all middleware, else on the console. */
export function report(
  bus: EventAggregator,
  message: object,
  handler: string,
  error: unknown,
  send?: Pick<HandlerFailed, 'id' | 'channel' | 'metadata'>,
): void {
  reportIn(scope(bus), new HandlerFailed(message, handler, error, send));
}

/** Publishes a notice past all middleware and suspensions. Says whether a handler ran. */
export function notify(bus: EventAggregator, notice: Notice): boolean {
  return notifyScope(scope(bus), notice);
}

/** Sees the notices of a bus and the scopes below it, without being a subscriber. */
export function watchNotices(bus: EventAggregator, watcher: (notice: Notice) => void): () => void {
  return scope(bus).extend('noticeWatchers', (notice) => watcher(notice));
}

/** Calls back after a subscription of this bus or an ancestor has started or ended. */
export function watchSubscriptions(bus: EventAggregator, watcher: () => void): () => void {
  return watchScope(scope(bus), () => watcher());
}

/** Calls back after a retained event is stored or forgotten, anywhere in the bus's tree. */
export function watchRetained(bus: EventAggregator, watcher: () => void): () => void {
  const own = (): void => watcher();
  const watchers = scope(bus).root.part(retainedWatchersOf).add(own);
  return () => void watchers.delete(own);
}

/** Whether a container has subscribed this instance on the bus's tree. */
export function isAdopted(bus: EventAggregator, instance: object): boolean {
  return !!findOwner(instance) && isAdoptedIn(instance, scope(bus));
}

export function isDisposed(bus: EventAggregator): boolean {
  return scope(bus).state !== 'open';
}

/** Whether the disposal of this bus, an ancestor or their containers may have skipped or aborted a handler by now. */
export function isClosing(bus: EventAggregator): boolean {
  return scope(bus).lineage.some(({ closing, state }) => closing ?? state !== 'open');
}

/** Whether a message of this class has a handler on any channel, but for those of one owner. */
export function isHandled(bus: EventAggregator, type: MessageClass, except: object): boolean {
  for (const { buckets } of scope(bus).lineage) {
    for (const each of typeOfClass(type).lineage) {
      // It is asked at every change, and a command may have a handler for each of thousands of channels.
      for (const bucket of buckets?.get(each)?.values() ?? [])
        for (const entry of bucket) if (entry.counts && entry.active && !isOwnedBy(entry, except)) return true;
    }
  }
  return false;
}

/** For the bus's whole tree. It reads no owner. */
export function weakUsage(bus: EventAggregator): WeakUsage {
  return { ...scope(bus).usage };
}

/** Silences the warning that weak subscribers pile up, until what it returns is called. */
export function muteLeakWarning(bus: EventAggregator): () => void {
  const watch = scope(bus).root.part(pileUpWatchOf);
  watch.muted++;
  return () => void watch.muted--;
}

// Sends

/** Adds middleware outside or inside all of the users', that of the scopes below included. */
export function useAt(bus: EventAggregator, place: 'outermost' | 'innermost', middleware: Middleware): Subscription {
  scope(bus).assertOpen('call use()');
  return use(scope(bus), middleware, place === 'outermost' ? -1 : 1);
}

/** What send middleware got for the send that this context belongs to. */
export function sendOf(context: MessageContext): object | undefined {
  return Context.callOf(context).delivery.send;
}

/** Calls back if this call is aborted, without the cost of its context's signal. */
export function onCallAbort(context: MessageContext, hook: (reason: unknown) => void): void {
  Context.callOf(context).onAbort((call) => hook(call.more.aborted!.reason));
}

/** The options of a send, as a send hook may need them. */
export function optionsOf(send: object): Origin & { stopOnError?: boolean } {
  const options = (send as Subject)[OPTIONS];
  return { ...options?.[ORIGIN], stopOnError: options?.stopOnError };
}

/** In a send hook, before `next`: runs `hook` if a suspension drops or discards the send, or a handler vetoes it. */
export function onWithdrawn(send: object, hook: () => void): void {
  const earlier = (send as Subject).withdrawn;
  let done = false;
  const value = (): void => {
    earlier?.();
    if (!done) hook();
    done = true;
  };
  Object.defineProperty(send, 'withdrawn', { value, configurable: true });
}

/** Marks an error of a send hook as the bus's own refusal, which `publish` and `enqueue` throw to the sender. */
export function asRefusal<E extends object>(error: E): E {
  refusals.add(error);
  return error;
}

/** A copy of the options of any verb, which gives the handlers' contexts these members. */
export function withOrigin<O>(options: O, origin: Origin): O {
  // V8 builds a literal with a spread and a computed key several times slower, and reads it slower too.
  const copy = Object.assign({} as Envelope, options);
  copy[ORIGIN] = origin;
  return copy;
}

type Picker = () => readonly EventAggregator[] | undefined;
const pickersOf: Part<Set<Picker>> = () => new Set();

/** Makes each send in the bus's tree a send on the first picked scope that is open, and at or below the called one. */
export function redirectSends(bus: EventAggregator, pick: Picker): void {
  const { root } = scope(bus);
  if (root.part(pickersOf).has(pick)) return;
  root.part(pickersOf).add(pick);
  root.extend('redirects', (called: Scope) => {
    for (const each of pick() ?? []) if (scope(each).state === 'open' && called.covers(scope(each))) return scope(each);
    return called;
  });
}

/** Wraps each lazy build of a listed class in this process, so that it can leave an async context. */
export function wrapBuilds(wrapper: (build: () => void, perScope: boolean) => void): void {
  buildWrappers.add(wrapper);
}

// Handlers

/** A subscription that has a tag. */
export interface HandlerRef {
  readonly tag: unknown;
  readonly name: string;
  readonly type: MessageClass;
  readonly channel: Channel | undefined;
  readonly listed: boolean;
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
    const { type, channel } = entry.bucket!;
    const ref = {
      tag: entry.traits.tag,
      name: entry.name,
      type: type.prototype.constructor,
      channel,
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
  return tagged(scope(bus).lineage.flatMap((each) => [...(each.tagged ?? [])]));
}

/** Those that a send would reach. */
export function taggedHandlersFor(send: object): HandlerRef[] {
  const { bus, message, channel, [OPTIONS]: options } = send as Subject & Send;
  return tagged(routeOf(scope(bus as EventAggregator), typeOf(message), channel, options?.broadcast).entries);
}

type Inner = (invoke: () => unknown, context: MessageContext) => unknown;

/**
 * Calls one handler through the deliver middleware, with `inner` inside that and the time-out. It settles as the
 * middleware does, and reports no failure. A `ContainerScoped` class gets a scope of its own.
 */
export function deliverTo(
  handler: HandlerRef,
  message: object,
  options: SendOptions & Pick<AwaitOptions, 'signal'> & { handlerTimeoutMs?: number },
  inner: Inner,
): Promise<unknown> {
  const entry = entries.get(handler)!;
  const home = entry.registry as Scope;
  const listing = entry.traits.listing as ListedClass | undefined;
  const closing = (): Promise<never> => Promise.reject(home.disposedError(`call ${entry.name}`));
  if (!entry.active || isClosing(home.bus as EventAggregator)) return closing();
  if (listing?.perScope) {
    const [{ target }] = [...listing.entries].find(([, each]) => each === entry)!;
    return withOwnInstance(listing, (own, owner) => callOne(own, entry, { owner, target }, message, options, inner));
  }
  const call = ({ subscriber } = entry): Promise<unknown> =>
    subscriber ? callOne(home, entry, subscriber, message, options, inner) : closing();
  if (entry.strong || !listing) return call();
  // Only building can throw. An async function would cost every call two more promises, each with its async hooks.
  return new Promise((resolve) => {
    listing.build();
    resolve(call());
  });
}

function callOne(
  sender: Scope,
  entry: Entry,
  method: Pick<Subscriber, 'owner' | 'target'>,
  message: object,
  options: Envelope & AwaitOptions,
  inner: Inner,
): Promise<unknown> {
  const waiter = new Waiter();
  const call = new Call(
    new Delivery(sender, 'publishAsync', message, TOP, options),
    entry,
    {
      waiter,
      settle(_, failed, value) {
        if (waiter.done) return void (failed && reportFailure(call, value));
        if (failed) waiter.reject(value);
        else waiter.resolve(value);
      },
    },
    TOP,
  );
  const wrapped: Handler = (_, context) =>
    inner(() => handlerOf(method as Subscriber).call(method.owner, message, context), context!);
  waiter.sender = call;
  const { signal } = options;
  const abort = (): void => waiter.abort(signal!.reason);
  // Not `bound`, whose table of signals is slow for one that serves a single call.
  signal?.addEventListener('abort', abort);
  waiter.onDone(() => signal?.removeEventListener('abort', abort));
  if (signal?.aborted) abort();
  else startCall(call, new Subscriber(entry, method.owner, wrapped, {}, plainStep), plainStep);
  return waiter.promise;
}
