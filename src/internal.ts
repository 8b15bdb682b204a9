// What this package's other entry points need beyond the public API. The package does not export it.
import { buildWrappers } from './container/builds.js';
import { withOwnInstance } from './container/detached.js';
import { listingsOf } from './container/adopt.js';
import { homesByScope } from './container/homes.js';
import { Call, invoke, type Sink, startCall, type Step } from './delivery/call.js';
import { Context } from './delivery/context.js';
import { Delivery, type Envelope, OPTIONS, ORIGIN, type Origin, type Subject } from './delivery/delivery.js';
import { use } from './delivery/middleware.js';
import { notify as notifyScope, reportFailure, report as reportIn } from './delivery/notify.js';
import { disposedError, type Scope } from './delivery/scope.js';
import { refusals } from './delivery/send.js';
import { stepOf } from './delivery/steps.js';
import { Waiter } from './delivery/waiter.js';
import { EventAggregator, type Middleware } from './event-aggregator.js';
import { refuse } from './messages/check-messages.js';
import { chainOf, type Channel, keyOf, type MessageClass, type Notice, prototypeOf } from './messages/kinds.js';
import type { HandlerFailed } from './messages/notices.js';
import type { AwaitOptions, MessageContext, SendOptions, SubscribeOptions } from './messages/options.js';
import type { Subscription } from './messages/results.js';
import { decorator } from './subscriptions/decorators.js';
import { Body, type Entry, type Handler, PRIVATE } from './subscriptions/entry.js';
import { keysOf, routeOf } from './subscriptions/routes.js';
import { countWeak } from './subscriptions/weak-count.js';

export { resolveDetached } from './container/detached.js';
export { ignore } from './delivery/waiter.js';
export { checkClass, isClass, isObject, isThenable, refuse, show, textOf } from './messages/check-messages.js';
export {
  callback,
  channel,
  checkOptions,
  count,
  duration,
  flag,
  type Rule,
  type Rules,
  signal,
  text,
} from './messages/check-options.js';
export { chainOf, classNameOf } from './messages/kinds.js';
export { CAUSED_BY, propertyOf, withCauses } from './messages/thrown.js';
export { onAbort } from './subscriptions/on-abort.js';

/** Throws unless it is a bus of this copy of the package. */
export function checkBus(caller: string, bus: EventAggregator): void {
  if (!(bus instanceof EventAggregator)) {
    refuse(
      caller,
      bus,
      'an EventAggregator. If it is one, two copies are loaded: see `npm ls tsyringe-event-aggregator`',
    );
  }
}

function scope(bus: EventAggregator): Scope {
  checkBus('This function', bus);
  return bus.scope;
}

/** A scope has one slot for each kind of watcher, which keeps these lists out of the main entry point. */
const slots = new WeakMap<object, Set<{ watcher(value: never): void }>>();

function watch(target: Scope, slot: 'onNotice' | 'onRetain', watcher: (value: never) => void): () => void {
  const hook: object = (target[slot] ??= (value?: unknown): void =>
    slots.get(hook)!.forEach((each) => each.watcher(value as never)));
  const own = { watcher };
  slots.set(hook, (slots.get(hook) ?? new Set<typeof own>()).add(own));
  return () => void slots.get(hook)!.delete(own);
}

// Reporting and watching

/** Reports a failure that nobody awaits: as a `HandlerFailed`, past all middleware, else on the console. */
export function report(
  bus: EventAggregator,
  message: object,
  handler: string,
  error: unknown,
  send?: Pick<HandlerFailed, 'id' | 'channel' | 'metadata'>,
): void {
  reportIn(scope(bus), message, handler, error, undefined, send);
}

/** Publishes a notice past all middleware and suspensions. Says whether a handler ran. */
export function notify(bus: EventAggregator, notice: Notice): boolean {
  return notifyScope(scope(bus), notice);
}

/** Sees the notices of a bus and the scopes below it, without being a subscriber. */
export function watchNotices(bus: EventAggregator, watcher: (notice: Notice) => void): () => void {
  return watch(scope(bus), 'onNotice', watcher);
}

/** Calls back after a subscription of this bus or an ancestor has started or ended. */
export function watchSubscriptions(bus: EventAggregator, watcher: () => void): () => void {
  const { lineage } = scope(bus);
  const own = (): void => watcher();
  for (const each of lineage) (each.watchers ??= new Set()).add(own);
  return () => lineage.forEach((each) => each.watchers!.delete(own));
}

/** Calls back after a retained event is stored or forgotten, anywhere in the bus's tree. */
export function watchRetained(bus: EventAggregator, watcher: () => void): () => void {
  return watch(scope(bus).root, 'onRetain', watcher);
}

/** Whether a container has subscribed this instance on the bus's tree. */
export function isAdopted(bus: EventAggregator, instance: object): boolean {
  return !!scope(bus).root.adopted?.has(instance);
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
    for (const key of keysOf(keyOf(type))) {
      // It is asked at every change, and a command may have a handler for each of thousands of channels.
      for (const bucket of buckets.get(key)?.values() ?? [])
        for (const entry of bucket) if (entry.counts && entry.active && entry.peek()?.owner !== except) return true;
    }
  }
  return false;
}

/** The weak subscriptions of the bus's whole tree, and how often deliveries have read their owners. It reads no owner. */
export function weakUsage(bus: EventAggregator): { subscriptions: number; uses: number } {
  const { root } = scope(bus);
  return { subscriptions: countWeak(root), uses: root.weakUses };
}

// Sends

/** Adds middleware outside or inside all of the users', that of the scopes below included. */
export function useAt(bus: EventAggregator, place: 'outermost' | 'innermost', middleware: Middleware): Subscription {
  scope(bus).assertOpen('call use()');
  return use(scope(bus), middleware, place === 'outermost' ? -1 : 1);
}

/** What send middleware got for the send that this context belongs to. */
export function sendOf(context: MessageContext): object | undefined {
  return Context.callOf(context).delivery.subject;
}

/** Calls back if this call is aborted, without the cost of its context's signal. */
export function onCallAbort(context: MessageContext, hook: (reason: unknown) => void): void {
  const call = Context.callOf(context);
  call.keep();
  call.onAbort(hook);
}

/** The options of a send, as a send hook may need them. */
export function optionsOf(send: object): Origin & { stopOnError?: boolean } {
  const options = (send as Subject)[OPTIONS];
  return { ...options[ORIGIN], stopOnError: options.stopOnError };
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
  const { source, service, attempt } = origin;
  const given: { -readonly [K in keyof Origin]: Origin[K] } = {};
  if (source !== undefined) given.source = source;
  if (service !== undefined) given.service = service;
  if (attempt !== undefined) given.attempt = attempt;
  // V8 builds a literal with a spread and a computed key several times slower, and reads it slower too.
  const copy = Object.assign({} as Envelope, options);
  copy[ORIGIN] = given;
  return copy;
}

type Picker = () => readonly EventAggregator[] | undefined;
const pickers = new WeakMap<Scope, Set<Picker>>();

/** Makes each send in the bus's tree a send on the first picked scope that is open, and at or below the called one. */
export function redirectSends(bus: EventAggregator, pick: Picker): void {
  const { root } = scope(bus);
  const all = pickers.get(root) ?? new Set();
  pickers.set(root, all.add(pick));
  if (root.redirect) return;
  root.redirect = (called) => {
    for (const each of all) {
      for (const { scope: picked } of each() ?? []) if (picked.state === 'open' && called.covers(picked)) return picked;
    }
    return called;
  };
  // The quick path of `publish` asks nobody, so it must go.
  root.change({});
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
  const known = refs.get(entry);
  if (known) return known;
  const ref: HandlerRef = {
    tag: entry.standing.tag,
    name: entry.name,
    type: entry.bucket!.key.constructor,
    channel: entry.channel,
    get listed(): boolean {
      const home = homesByScope.get(entry.registry as Scope);
      const owner = entry.body?.owner;
      // A listed class is the owner of its static methods.
      return !!entry.listing || (!!home && listingsOf(home.container, owner).length > 0);
    },
    get active(): boolean {
      return entry.active;
    },
  };
  refs.set(entry, ref);
  entries.set(ref, entry);
  return ref;
}

function tagged(all: readonly Entry[]): HandlerRef[] {
  return all.filter((entry) => entry.standing.tag && entry.active).map(refOf);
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
  const classes: readonly MessageClass[] = Array.isArray(types)
    ? [...new Set<MessageClass>(types)]
    : [types as MessageClass];
  if (!classes.length) throw new TypeError(`@${name} got an empty list: name at least one message class.`);
  return (...site) => {
    for (const type of classes) {
      // Without those whose base class is listed too, a message matches one at most.
      const bases = typeof type === 'function' ? chainOf(type.prototype as object).slice(1) : [];
      if (!classes.some((other) => bases.includes(other?.prototype as object)))
        decorator(name, [type, options])(...site);
    }
  };
}

/** The live subscriptions with a tag, of this bus and its ancestors. */
export function taggedHandlers(bus: EventAggregator): HandlerRef[] {
  return tagged(scope(bus).lineage.flatMap((each) => [...(each.tagged ?? [])]));
}

/** Those that a send would reach. */
export function taggedHandlersFor(send: object): HandlerRef[] {
  const { bus, message, channel, [OPTIONS]: options } = send as Subject;
  return tagged(routeOf(scope(bus as EventAggregator), prototypeOf(message)!, channel, options.broadcast).entries);
}

type Inner = (invoke: () => unknown, context: MessageContext) => unknown;
type InnerSink = Sink & { readonly inner: Inner };

const innerSteps = new WeakMap<Body, Step>();

/** The handler inside its call's `inner`, and that inside the middleware and the time-out. */
function innerStepOf(body: Body): Step {
  let step = innerSteps.get(body);
  if (step) return step;
  const wrapped: Handler = (message, context) =>
    (Context.callOf(context).sink as InnerSink).inner(() => invoke(body, message, context as Context), context);
  innerSteps.set(body, (step = stepOf(new Body(body.entry, body.owner, wrapped, {}))));
  return step;
}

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
  const { listing } = entry;
  const closing = (): Promise<never> => Promise.reject(disposedError(`call ${entry.name}`));
  if (!entry.active || isClosing(home.bus as EventAggregator)) return closing();
  if (listing?.perScope) {
    const { target } = listing.entries.get(entry)!;
    return withOwnInstance(listing, (own, owner) =>
      callOne(own, new Body(entry, owner, target, {}), message, options, inner),
    );
  }
  const call = (body: Body | undefined): Promise<unknown> =>
    body ? callOne(home, body, message, options, inner) : closing();
  const built = entry.peek();
  // Only building can throw. An async function would cost every call two more promises, each with its async hooks.
  return built ? call(built) : new Promise((resolve) => resolve(call(listing?.bodyOf(entry))));
}

function callOne(
  sender: Scope,
  body: Body,
  message: object,
  options: Envelope & AwaitOptions & { handlerTimeoutMs?: number },
  inner: Inner,
): Promise<unknown> {
  const waiter = new Waiter();
  const sink: InnerSink = {
    waiter,
    inner,
    settle(call, failed, value) {
      if (waiter.done) return void (failed && reportFailure(call, value));
      if (failed) waiter.reject(value);
      else waiter.resolve(value);
    },
  };
  const delivery = new Delivery(sender, 'publishAsync', message, options);
  delivery.handlerTimeoutMs = options.handlerTimeoutMs;
  const call = new Call(delivery, body.entry, sink);
  const { signal } = options;
  const abort = (): void => waiter.abort(signal!.reason);
  waiter.sender = call;
  // Not `bound`, whose table of signals is slow for one that serves a single call.
  signal?.addEventListener('abort', abort);
  waiter.onDone(() => signal?.removeEventListener('abort', abort));
  if (signal?.aborted) abort();
  else startCall(call, innerStepOf(body));
  return waiter.promise;
}
