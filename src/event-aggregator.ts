import './util/reflect.js';
import type { Handler, Options } from './decorators/declaration.js';
import { declarationsOf } from './decorators/decorations.js';
import type { HandlerOf, ListenerOf, MessageOf, NotCommands, NotInferred, Subscribable } from './decorators/types.js';
import { Delivery, running } from './delivery/call.js';
import { checkSend } from './delivery/cascade.js';
import { deliverNow } from './delivery/dispatch.js';
import { abortWithScope } from './delivery/signals.js';
import { attach } from './features/attach.js';
import { dispose } from './features/dispose.js';
import { drain } from './features/drain.js';
import { inspect } from './features/inspect.js';
import { use } from './features/middleware.js';
import { matching, ownedBy, unregister } from './features/owned.js';
import { clearRetained, retainedFor } from './features/retained.js';
import { type AwaitedAct, sendAwaited, senderOf } from './features/send.js';
import { stream } from './features/stream.js';
import { holdTagged, subscribe } from './features/subscribe.js';
import { suspend } from './features/suspend.js';
import { ask, enqueue, fanOut, publish, requestSync } from './features/verbs.js';
import { waitFor } from './features/wait-for.js';
import { watchWeakTraffic } from './features/weak-traffic.js';
import { whileSubscribed } from './features/while-subscribed.js';
import {
  type Accepted,
  checkClass,
  checkFunction,
  checkHandler,
  checkType,
  prototypeOfMessage,
} from './messages/check-messages.js';
import * as rules from './messages/check-options.js';
import { channel, checkOptions, flag, signal } from './messages/check-options.js';
import type { DeliverMiddleware, Send, Verb } from './messages/context.js';
import { envelopeOf } from './messages/envelope.js';
import {
  HANDLE,
  type HandleOptions,
  LISTEN,
  type ListenOptions,
  STREAM,
  type StreamOptions,
  SUBSCRIBE,
  type SubscribeOptions,
} from './messages/handler-options.js';
import type { Channel, Command, EventMessage, MessageClass, Survey } from './messages/kinds.js';
import { type Kind, typeFor } from './messages/message-type.js';
import type {
  AwaitOptions,
  BusOptions,
  FanOutOptions,
  PublishOptions,
  SendOptions,
  SuspendOptions,
} from './messages/options.js';
import type { BusSnapshot, MessageStream, Subscription, SuspendHandle } from './messages/results.js';
import { type Part, Scope } from './scopes/scope.js';
import type { Matches } from './subscriptions/registry.js';
import { routeOf } from './subscriptions/routes.js';
import { subscriptionOf } from './subscriptions/subscription.js';
import { claim, isForeign, twoCopies } from './util/copies.js';
import { chainOf, hide, isObject, refuse } from './util/values.js';

/** Wraps sends and handler calls. Return what `next` returns; not calling it stops the send or the call. */
export interface Middleware extends DeliverMiddleware {
  /** Wraps each send, at the call. It may write to `metadata` and `id`. */
  send?(
    send: Send & {
      /** The bus or scope whose send it is. */
      readonly bus?: EventAggregator;
    },
    next: () => unknown,
  ): unknown;
}

/** The part of a bus that sends, for code that should not subscribe or dispose. */
export type Sender = Pick<
  EventAggregator,
  'publish' | 'publishAsync' | 'enqueue' | 'request' | 'requestSync' | 'collect'
>;

const SCOPE = Symbol('scope');

/** The message bus. Inject the one that `registerEventAggregator` registered, or make one without a container. */
export class EventAggregator {
  // A function, since the proxies of `delay()` and of UI frameworks break a `#private` field, and wrap any other.
  /** @internal */
  declare readonly [SCOPE]: () => Scope;

  constructor(options?: BusOptions);
  /** @internal */
  constructor(options: BusOptions | undefined, parent: Scope | undefined);
  constructor(options?: BusOptions, parent?: Scope) {
    checkOptions(parent ? 'createScope()' : 'new EventAggregator()', options, rules.BUS);
    parent?.assertOpen('open a scope');
    const scope = new Scope(this, parent);
    hide(this, SCOPE, () => scope);
    scope.configure(options);
    if (!parent) watchWeakTraffic(scope);
  }

  /** Aborts when this bus or scope is disposed. */
  get signal(): AbortSignal {
    return scopeOf(this, 'signal').part(signalOf);
  }

  /** Opens a scope without a container of its own. It takes listed classes from the nearest that has one. */
  createScope(options?: BusOptions): EventAggregator {
    return new EventAggregator(options, scopeOf(this, 'createScope()'));
  }

  /** Calls every subscriber of the event before it returns. Their failures are reported as `HandlerFailed`. */
  publish(event: EventMessage, options?: PublishOptions): void {
    const scope = scopeOf(this, 'publish()');
    if (scope.settings.wrapsSends || options?.retain || options?.required)
      return publish(senderOf(checked(this, 'publish()', event, 'event', options, rules.PUBLISH)), event, options);
    if (options !== undefined) checkOptions('publish()', options, rules.PUBLISH);
    const route = routeOf(scope, prototypeOfMessage(event), options?.channel, options?.broadcast);
    checkType('publish()', event, route.type, 'event');
    checkSend(scope, event, running.call);
    deliverNow(new Delivery(scope, 'publish', event, running.call, envelopeOf(options)), route);
  }

  /** Awaits the event's subscribers, one at a time. It runs them all, then rejects with a `PublishError` if any failed. */
  publishAsync(event: EventMessage, options?: PublishOptions & AwaitOptions & FanOutOptions): Promise<void> {
    return awaited(this, 'publishAsync', 'publishAsync()', event, 'event', options, rules.PUBLISH_ASYNC, fanOut);
  }

  /** Queues the event and returns. One is delivered at a time, its subscribers awaited: by `priority`, then first in. */
  enqueue(event: EventMessage, options?: PublishOptions & { priority?: number }): void {
    enqueue(checked(this, 'enqueue()', event, 'event', options, rules.ENQUEUE), event, options);
  }

  /** Sends a command to its one handler. Resolves with the reply, or rejects with the handler's own error. */
  request<R>(command: Command<R>, options?: SendOptions & AwaitOptions): Promise<R> {
    return awaited(this, 'request', 'request()', command, 'command', options, rules.REQUEST, ask);
  }

  /** Sends a command whose handler replies at once. Throws a `TypeError` if it does not. */
  requestSync<R>(command: Command<R>, options?: SendOptions): R {
    const scope = checked(this, 'requestSync()', command, 'command', options, rules.SEND);
    return requestSync(senderOf(scope), command, options) as R;
  }

  /** Gives the replies to a survey in handler order, without `undefined` ones. It stops after one that meets `until`. */
  collect<R>(
    survey: Survey<R>,
    options?: SendOptions & AwaitOptions & FanOutOptions & { until?(reply: R): boolean },
  ): Promise<R[]> {
    return awaited(this, 'collect', 'collect()', survey, 'survey', options, rules.COLLECT, fanOut);
  }

  /**
   * Subscribes a function to an event or a survey and its subclasses, or to a list of them. With an `owner` it lasts as
   * long as that does, which is held weakly; without one, until it is unsubscribed.
   */
  subscribe<T extends object = never, const L extends readonly MessageClass[] = never, O extends object = object>(
    type: Subscribable<T> | (readonly [...L] & NotCommands<L>),
    handler: ListenerOf<T | NotInferred<MessageOf<L>>>,
    options?: SubscribeOptions<NotInferred<T | MessageOf<L>>> & { owner?: O } & ThisType<O>,
  ): Subscription {
    return subscribeFunction(this, 'subscribe()', type, 'listener', handler as Handler, options, SUBSCRIBE_OWNED);
  }

  /** Makes a function the one handler of a command. Throws a `DuplicateHandlerError` if it has one. */
  handle<T extends Command<unknown>, O extends object = object>(
    type: MessageClass<T>,
    handler: HandlerOf<T>,
    options?: HandleOptions<NotInferred<T>> & { owner?: O } & ThisType<O>,
  ): Subscription {
    return subscribeFunction(this, 'handle()', type, 'command', handler as Handler, options, HANDLE_OWNED);
  }

  /** Subscribes the decorated methods of an object that no container built, or the static ones of a class. */
  register(
    owner: object,
    options?: {
      keepAlive?: boolean;
      signal?: AbortSignal;
      /** The channel of the decorators that name none. */
      channel?: Channel;
      /** Accepts an object with no decorated method, so that a base class can register every instance. */
      optional?: boolean;
    },
  ): Subscription {
    const scope = scopeOf(this, 'register()');
    const declarations = isObject(owner) ? declarationsOf(owner) : [];
    if (!declarations.length && !(isObject(owner) && options?.optional)) {
      refuse('register()', owner, 'an instance with @Subscribe or @Handle methods, or a class with static ones');
    }
    checkOptions('register()', options, { keepAlive: flag, signal, channel, optional: flag });
    return subscriptionOf(subscribe(scope, owner, declarations, options, holdTagged));
  }

  /**
   * Ends an owner's subscriptions, or those to one class or on one channel. Given a listed class, it takes that off the
   * list, and ends what its instance owns.
   */
  unregister(owner: object, type?: MessageClass, options?: { channel?: Channel }): void {
    checkOptions('unregister()', options, { channel });
    unregister(scopeOf(this, 'unregister()'), owner, checkOwned('unregister()', owner, type, options?.channel));
  }

  /** Whether an owner or a listed class has a subscription, to this class if one is given. */
  isRegistered(owner: object, type?: MessageClass): boolean {
    return ownedBy(scopeOf(this, 'isRegistered()'), owner, checkOwned('isRegistered()', owner, type)).length > 0;
  }

  /**
   * Whether a message of this class would have a handler, such as a durable one that the outbox's database has recorded.
   * Subscribers of `Object` do not count, nor do the subscriptions of the owner in `except`.
   */
  hasSubscribers(type: MessageClass, options?: { channel?: Channel; except?: object }): boolean {
    const scope = scopeOf(this, 'hasSubscribers()');
    const { prototype } = checkClass('hasSubscribers()', type);
    checkOptions('hasSubscribers()', options, HAS_SUBSCRIBERS);
    const { channel, except } = options ?? {};
    return (
      routeOf(scope, prototype, channel).isHeard(except) ||
      scope.lineage.some((each) => each.isStored?.(prototype, channel, except))
    );
  }

  /** Resolves with the next event of this class that passes the filter. */
  waitFor<T extends object>(type: Subscribable<T>, options?: ListenOptions<NotInferred<T>> & AwaitOptions): Promise<T> {
    return rejecting(() => {
      const wanted = checkClass('waitFor()', type, 'listener');
      checkOptions('waitFor()', options, { ...LISTEN, ...rules.AWAIT });
      return waitFor(scopeOf(this, 'waitFor()'), wanted, options);
    });
  }

  /** The events of this class, for `for await` or RxJS's `from()`. The first loop gets what was sent since this call. */
  stream<T extends object>(type: Subscribable<T>, options?: StreamOptions<NotInferred<T>>): MessageStream<T> {
    const wanted = checkClass('stream()', type, 'listener');
    checkOptions('stream()', options, STREAM);
    return stream(openScopeOf(this, 'stream()'), wanted, options) as MessageStream<T>;
  }

  /** Calls `start` when the class gets its first subscriber, and what `start` returned when it loses its last. */
  whileSubscribed(type: MessageClass, start: () => () => void, options?: { signal?: AbortSignal }): Subscription {
    const wanted = checkClass('whileSubscribed()', type);
    checkFunction('whileSubscribed()', start);
    checkOptions('whileSubscribed()', options, { signal });
    const scope = openScopeOf(this, 'whileSubscribed()');
    return attach(scope, options?.signal, 'closed', () => whileSubscribed(scope, type, wanted, start));
  }

  /** The newest retained event of this class or a subclass. */
  retained<T extends object>(type: MessageClass<T>, options?: { channel?: Channel }): T | undefined {
    const wanted = checkClass('retained()', type, 'event');
    checkOptions('retained()', options, { channel });
    return retainedFor(scopeOf(this, 'retained()'), wanted, options?.channel).at(-1)?.message as T | undefined;
  }

  /** Forgets the retained events of this class and its subclasses, or all of them. */
  clearRetained(type?: MessageClass): void {
    clearRetained(
      scopeOf(this, 'clearRetained()'),
      type === undefined ? type : checkClass('clearRetained()', type, 'event'),
    );
  }

  /** Holds what is sent with `publish` and `enqueue` until `resume()` or `discard()`. */
  suspend(options?: SuspendOptions): SuspendHandle {
    checkOptions('suspend()', options, rules.SUSPEND);
    const types = options?.only?.map((type) => checkClass('suspend()', type, 'event'));
    return suspend(openScopeOf(this, 'suspend()'), types, options?.drop);
  }

  /** Adds middleware, inside any that is there. */
  use(middleware: Middleware, options?: { signal?: AbortSignal }): Subscription {
    checkOptions('use()', options, { signal });
    return use(openScopeOf(this, 'use()'), middleware, 0, options?.signal);
  }

  /** Resolves when no handler is running, queued or scheduled. A handler that awaits it waits for itself. */
  drain(options?: AwaitOptions): Promise<void> {
    return rejecting(() => {
      checkOptions('drain()', options, rules.AWAIT);
      return drain(scopeOf(this, 'drain()'), options);
    });
  }

  /** Who is subscribed and what is pending, as plain JSON. */
  inspect(): BusSnapshot {
    return inspect(scopeOf(this, 'inspect()'));
  }

  /** Ends everything on this bus and in the scopes below it, at once. To let work finish, await `drain()` first. */
  dispose(): void {
    dispose(scopeOf(this, 'dispose()'), 'disposed');
  }
}

claim(EventAggregator.prototype);

/** @internal */
export function scopeOf(bus: EventAggregator, caller: string): Scope {
  const get = bus?.[SCOPE];
  return get === undefined ? notABus(bus, caller) : get();
}

function notABus(bus: EventAggregator | undefined, caller: string): never {
  if (isObject(bus) && chainOf(bus).some(isForeign)) throw twoCopies(`The bus of ${caller}`);
  throw new TypeError(`${caller} has no EventAggregator: pass a real bus, and call a method on it, or bind it first.`);
}

function openScopeOf(bus: EventAggregator, caller: string): Scope {
  const scope = scopeOf(bus, caller);
  scope.assertOpen(`call ${caller}`);
  return scope;
}

const signalOf: Part<AbortSignal> = (scope) => abortWithScope(scope, new AbortController());

/** A method that returns a promise never throws. Not an `async` function, which would add promises and microtasks. */
function rejecting<T>(action: () => Promise<unknown>): Promise<T> {
  try {
    return action() as Promise<T>;
  } catch (error) {
    return Promise.reject(error);
  }
}

function checked(
  bus: EventAggregator,
  caller: string,
  message: object,
  kind: Kind,
  options: unknown,
  known: rules.Rules,
): Scope {
  const scope = scopeOf(bus, caller);
  checkType(caller, message, typeFor(prototypeOfMessage(message)), kind);
  if (options !== undefined) checkOptions(caller, options, known);
  return scope;
}

function awaited<T, O extends SendOptions & AwaitOptions>(
  bus: EventAggregator,
  verb: Verb,
  caller: string,
  message: object,
  kind: Kind,
  options: O | undefined,
  known: rules.Rules,
  act: AwaitedAct<O>,
): Promise<T> {
  return rejecting(() =>
    sendAwaited(senderOf(checked(bus, caller, message, kind, options, known)), verb, message, options, act),
  );
}

const HAS_SUBSCRIBERS = { channel, except: rules.owner };
const HANDLE_OWNED = { ...HANDLE, owner: rules.owner };
const SUBSCRIBE_OWNED = { ...SUBSCRIBE, owner: rules.owner };
const NO_OPTIONS: Options & { owner?: object } = {};

function subscribeFunction(
  bus: EventAggregator,
  caller: string,
  classes: unknown,
  accepted: Accepted,
  target: Handler,
  given: (Options & { owner?: object }) | undefined,
  known: rules.Rules,
): Subscription {
  const types = checkHandler(caller, classes, accepted, given, known);
  checkFunction(caller, target);
  const { owner, name = target.name || 'anonymous', ...rest } = given ?? NO_OPTIONS;
  // Most subscriptions have no other option, and can share the one object.
  const options = Reflect.ownKeys(rest).length ? rest : NO_OPTIONS;
  const declarations = types.map((type) => ({ type, name, target, options }));
  return subscriptionOf(subscribe(scopeOf(bus, caller), owner, declarations));
}

function checkOwned(caller: string, owner: object, type: MessageClass | undefined, wanted?: Channel): Matches {
  if (!isObject(owner)) refuse(caller, owner, 'the object that subscribed, or a listed class');
  return matching(type === undefined ? type : checkClass(caller, type), wanted);
}
