import './util/reflect.js';
import { abortWithScope } from './delivery/context.js';
import { use } from './delivery/middleware.js';
import { clearRetained, retainedFor } from './delivery/retained.js';
import { Scope } from './delivery/scope.js';
import { subscribe } from './delivery/subscribe.js';
import { suspend } from './delivery/suspend.js';
import { collect } from './delivery/verbs/collect.js';
import { dispose } from './delivery/verbs/dispose.js';
import { drain } from './delivery/verbs/drain.js';
import { enqueue } from './delivery/verbs/enqueue.js';
import { inspect } from './delivery/verbs/inspect.js';
import { publishAsync } from './delivery/verbs/publish-async.js';
import { publishPlain } from './delivery/verbs/publish-plain.js';
import { publish } from './delivery/verbs/publish.js';
import { request, requestSync } from './delivery/verbs/request.js';
import { stream } from './delivery/verbs/stream.js';
import { waitFor } from './delivery/verbs/wait-for.js';
import { whileSubscribed } from './delivery/verbs/while-subscribed.js';
import { type Accepted, checkClass, checkFunction, checkMessage, isObject, refuse } from './messages/check-messages.js';
import * as rules from './messages/check-options.js';
import { checkOptions } from './messages/check-options.js';
import {
  type Channel,
  type Command,
  type EventMessage,
  keyOf,
  type MessageClass,
  prototypeOf,
  type Survey,
} from './messages/kinds.js';
import type {
  AwaitOptions,
  BusOptions,
  DeliverMiddleware,
  FanOutOptions,
  HandleOptions,
  ListenOptions,
  PublishOptions,
  Send,
  SendOptions,
  StreamOptions,
  SubscribeOptions,
  SuspendOptions,
} from './messages/options.js';
import type { BusSnapshot, MessageStream, Subscription, SuspendHandle } from './messages/results.js';
import { declarationsOf } from './subscriptions/declarations.js';
import type { HandlerOf, ListenerOf, NotInferred, Subscribable } from './subscriptions/decorator-types.js';
import type { Entry, Handler } from './subscriptions/entry.js';
import { unlist } from './subscriptions/listing.js';
import { entriesOf } from './subscriptions/owners.js';
import { cachedRoute, isHeard, routeOf } from './subscriptions/routes.js';
import { subscriptionOf } from './subscriptions/subscription.js';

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

/** The message bus. Inject the one that `registerEventAggregator` registered, or make one without a container. */
export class EventAggregator {
  // Not `#private`, which would fail behind the proxies of `delay()` and of UI frameworks.
  /** @internal */
  declare readonly scope: Scope;

  constructor(options?: BusOptions);
  /** @internal */
  constructor(options: BusOptions | undefined, parent: EventAggregator | undefined);
  constructor(options?: BusOptions, parent?: EventAggregator) {
    checkOptions(parent ? 'createScope()' : 'new EventAggregator()', options, rules.BUS);
    parent?.scope.assertOpen('open a scope');
    Object.defineProperty(this, 'scope', { value: new Scope(this, parent?.scope), configurable: true });
    this.scope.configure(options);
  }

  /** Aborts when this bus or scope is disposed. */
  get signal(): AbortSignal {
    return (this.scope.signal ??= abortWithScope(this.scope, new AbortController()));
  }

  /** Opens a scope without a container of its own. It takes listed classes from the nearest that has one. */
  createScope(options?: BusOptions): EventAggregator {
    const bus = new EventAggregator(options, this);
    bus.scope.host = this.scope.host;
    return bus;
  }

  /** Calls every subscriber of the event before it returns. Their failures are reported as `HandlerFailed`. */
  publish(event: EventMessage, options?: PublishOptions): void {
    if (options === undefined && typeof event === 'object' && event !== null && publishPlain(this.scope, event)) return;
    const scope = checkSend(this.scope, 'publish()', event, 'event', options, rules.PUBLISH);
    publish(scope, event, options);
  }

  /** Awaits the event's subscribers, one at a time. It runs them all, then rejects with a `PublishError` if any failed. */
  publishAsync(event: EventMessage, options?: PublishOptions & AwaitOptions & FanOutOptions): Promise<void> {
    return rejecting(() => {
      const scope = checkSend(this.scope, 'publishAsync()', event, 'event', options, rules.PUBLISH_ASYNC);
      return publishAsync(scope, event, options);
    });
  }

  /** Queues the event and returns. One is delivered at a time, its subscribers awaited: by `priority`, then first in. */
  enqueue(event: EventMessage, options?: PublishOptions & { priority?: number }): void {
    const scope = checkSend(this.scope, 'enqueue()', event, 'event', options, rules.ENQUEUE);
    enqueue(this.scope, scope, event, options);
  }

  /** Sends a command to its one handler. Resolves with the reply, or rejects with the handler's own error. */
  request<R>(command: Command<R>, options?: SendOptions & AwaitOptions): Promise<R> {
    return rejecting(() => {
      const scope = checkSend(this.scope, 'request()', command, 'command', options, rules.REQUEST);
      return request(scope, command, options);
    });
  }

  /** Sends a command whose handler replies at once. Throws a `TypeError` if it does not. */
  requestSync<R>(command: Command<R>, options?: SendOptions): R {
    const scope = checkSend(this.scope, 'requestSync()', command, 'command', options, rules.SEND);
    return requestSync(scope, command, options) as R;
  }

  /** Gives the replies to a survey in handler order, without `undefined` ones. It stops after one that meets `until`. */
  collect<R>(
    survey: Survey<R>,
    options?: SendOptions & AwaitOptions & FanOutOptions & { until?(reply: R): boolean },
  ): Promise<R[]> {
    return rejecting(() => {
      const scope = checkSend(this.scope, 'collect()', survey, 'survey', options, rules.COLLECT);
      return collect(scope, survey, options);
    });
  }

  /**
   * Subscribes a function to an event or a survey, and to its subclasses. With an `owner` it lasts as long as that
   * does, which is held weakly; without one, until it is unsubscribed.
   */
  subscribe<T extends object, O extends object = object>(
    type: Subscribable<T>,
    handler: ListenerOf<T>,
    options?: SubscribeOptions<NotInferred<T>> & { owner?: O } & ThisType<O>,
  ): Subscription {
    checkClass('subscribe()', type, 'listener');
    checkFunction('subscribe()', handler);
    checkOptions('subscribe()', options, rules.SUBSCRIBE_OWNED);
    return subscribeFunction(this.scope, type, handler as Handler, options);
  }

  /** Makes a function the one handler of a command. Throws a `DuplicateHandlerError` if it has one. */
  handle<T extends Command<unknown>>(
    type: MessageClass<T>,
    handler: HandlerOf<T>,
    options?: HandleOptions & { owner?: object },
  ): Subscription {
    checkClass('handle()', type, 'command');
    checkFunction('handle()', handler);
    checkOptions('handle()', options, rules.HANDLE_OWNED);
    return subscribeFunction(this.scope, type, handler as Handler, options);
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
    const declarations = isObject(owner) ? declarationsOf(owner) : [];
    if (!declarations.length && !(isObject(owner) && options?.optional)) {
      refuse('register()', owner, 'an instance with @Subscribe or @Handle methods, or a class with static ones');
    }
    checkOptions('register()', options, rules.REGISTER);
    return subscriptionOf(subscribe(this.scope, owner, declarations, options));
  }

  /** Ends an owner's subscriptions, or those to one class. Given a listed class, it takes that off the list. */
  unregister(owner: object, type?: MessageClass): void {
    for (const entry of ownedBy(this.scope, 'unregister()', owner, type)) entry.end();
    unlist(this.scope, owner, type && keyOf(type));
  }

  /** Whether an owner or a listed class has a subscription, to this class if one is given. */
  isRegistered(owner: object, type?: MessageClass): boolean {
    return ownedBy(this.scope, 'isRegistered()', owner, type).length > 0;
  }

  /**
   * Whether a message of this class would have a handler. Subscribers of `Object` do not count, nor do the subscriptions
   * of the owner in `except`.
   */
  hasSubscribers(type: MessageClass, options?: { channel?: Channel; except?: object }): boolean {
    checkClass('hasSubscribers()', type);
    checkOptions('hasSubscribers()', options, rules.HAS_SUBSCRIBERS);
    return isHeard(routeOf(this.scope, keyOf(type), options?.channel), options?.except);
  }

  /** Resolves with the next event of this class that passes the filter. */
  waitFor<T extends object>(type: Subscribable<T>, options?: ListenOptions<NotInferred<T>> & AwaitOptions): Promise<T> {
    return rejecting(() => {
      checkClass('waitFor()', type, 'listener');
      checkOptions('waitFor()', options, rules.WAIT_FOR);
      return waitFor(this.scope, keyOf(type), options);
    });
  }

  /** The events of this class, for `for await` or RxJS's `from()`. It subscribes when it is iterated or observed. */
  stream<T extends object>(type: Subscribable<T>, options?: StreamOptions<NotInferred<T>>): MessageStream<T> {
    checkClass('stream()', type, 'listener');
    checkOptions('stream()', options, rules.STREAM);
    this.scope.assertOpen('call stream()');
    return stream(this.scope, keyOf(type), options) as MessageStream<T>;
  }

  /** Calls `start` when the class gets its first subscriber, and what `start` returned when it loses its last. */
  whileSubscribed(type: MessageClass, start: () => () => void): Subscription {
    checkClass('whileSubscribed()', type);
    checkFunction('whileSubscribed()', start);
    this.scope.assertOpen('call whileSubscribed()');
    return whileSubscribed(this.scope, type, start);
  }

  /** The newest retained event of this class or a subclass. */
  retained<T extends object>(type: MessageClass<T>, options?: { channel?: Channel }): T | undefined {
    checkClass('retained()', type, 'event');
    checkOptions('retained()', options, rules.CHANNEL);
    return retainedFor(this.scope, keyOf(type), options?.channel).at(-1)?.message as T | undefined;
  }

  /** Forgets the retained events of this class and its subclasses, or all of them. */
  clearRetained(type?: MessageClass): void {
    if (type !== undefined) checkClass('clearRetained()', type, 'event');
    clearRetained(this.scope, type && keyOf(type));
  }

  /** Holds what is sent with `publish` and `enqueue` until `resume()` or `discard()`. */
  suspend(options?: SuspendOptions): SuspendHandle {
    checkOptions('suspend()', options, rules.SUSPEND);
    options?.only?.forEach((type) => checkClass('suspend()', type, 'event'));
    this.scope.assertOpen('call suspend()');
    return suspend(this.scope, options);
  }

  /** Adds middleware, inside any that is there. */
  use(middleware: Middleware): Subscription {
    const hooks = (['send', 'deliver'] as const)
      .map((hook) => typeof middleware?.[hook])
      .filter((hook) => hook !== 'undefined');
    if (!hooks.length || hooks.some((hook) => hook !== 'function')) {
      refuse('use()', middleware, 'an object with a send or a deliver function');
    }
    this.scope.assertOpen('call use()');
    return use(this.scope, middleware);
  }

  /** Resolves when no handler is running, queued or scheduled. A handler that awaits it waits for itself. */
  drain(options?: AwaitOptions): Promise<void> {
    return rejecting(() => {
      checkOptions('drain()', options, rules.AWAIT);
      return drain(this.scope, options);
    });
  }

  /** Who is subscribed and what is pending, as plain JSON. */
  inspect(): BusSnapshot {
    return inspect(this.scope);
  }

  /** Ends everything on this bus and in the scopes below it, at once. To let work finish, await `drain()` first. */
  dispose(): void {
    dispose(this.scope, 'disposed');
  }
}

/** A method that returns a promise never throws. Not an `async` function, which would add promises and microtasks. */
function rejecting<T>(action: () => Promise<unknown>): Promise<T> {
  try {
    return action() as Promise<T>;
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Gives the scope whose send it is. */
function checkSend(
  scope: Scope,
  caller: string,
  message: object,
  kind: Accepted,
  options: unknown,
  known: rules.Rules,
): Scope {
  const route = typeof message === 'object' && message !== null ? cachedRoute(scope, prototypeOf(message)!) : undefined;
  if (route?.kind !== kind) checkMessage(caller, message, kind);
  checkOptions(caller, options, known);
  return scope.root.redirect?.(scope) ?? scope;
}

const NO_OPTIONS: SubscribeOptions = {};

function subscribeFunction(
  scope: Scope,
  type: MessageClass,
  target: Handler,
  given: (SubscribeOptions & { owner?: object }) | undefined,
): Subscription {
  const { owner, ...rest } = given ?? {};
  // Most subscriptions have no options, and can share the one object.
  const options = Reflect.ownKeys(rest).length ? rest : NO_OPTIONS;
  const name = options.name ?? (target.name || 'anonymous');
  return subscriptionOf(subscribe(scope, owner, [{ key: keyOf(type), name, target, options }]));
}

/** An owner's subscriptions on the buses that this one shares messages with, above it and below. */
function ownedBy(scope: Scope, caller: string, owner: object, type: MessageClass | undefined): Entry[] {
  if (!isObject(owner)) refuse(caller, owner, 'the object that subscribed, or a listed class');
  if (type !== undefined) checkClass(caller, type);
  const listed = scope.listings?.get(owner)?.flatMap(({ entries }) => [...entries.keys()]) ?? [];
  return [...entriesOf(owner), ...listed].filter(
    ({ bucket, registry }) => bucket && (!type || bucket.key === keyOf(type)) && scope.covers(registry as Scope),
  );
}
