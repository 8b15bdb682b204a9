// The three records of the core: a send, one handler's turn at it, and what that handler is told.
import type { MessageContext, Send, Verb } from '../messages/context.js';
import type { Channel } from '../messages/kinds.js';
import { typeOf } from '../messages/message-type.js';
import type { PublishOptions } from '../messages/options.js';
import type { Scope } from '../scopes/scope.js';
import type { Work } from '../scopes/work.js';
import type { Entry, Subscriber } from '../subscriptions/entry.js';
import { onChannel } from '../subscriptions/registry.js';
import type { Route } from '../subscriptions/route.js';
import { routeOf } from '../subscriptions/routes.js';
import { abortError } from '../util/platform.js';
import { classNameOf } from '../util/values.js';
import { abortWithScope } from './signals.js';
import type { Waiter } from './waiter.js';

/** The key of a send option that only this package's other entry points give. */
export const ORIGIN = Symbol('origin');
export type Origin = Pick<MessageContext, 'source' | 'service' | 'attempt'>;
export type Envelope = PublishOptions & { [ORIGIN]?: Origin; handlerTimeoutMs?: number; stopOnError?: boolean };

const NO_METADATA = Object.freeze({});

function frozenCopy(metadata: Record<string, string> | undefined): MessageContext['metadata'] {
  for (const _ in metadata) return Object.freeze({ ...metadata });
  return NO_METADATA;
}

/** One send, on its way to its handlers. The options are copied, since the sender may go on to change them. */
export class Delivery {
  id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: MessageContext['metadata'];
  readonly origin: Origin | undefined;
  readonly retain: boolean;
  readonly broadcast: boolean;
  readonly handlerTimeoutMs: number | undefined;
  stopped = false;
  /** Whether a handler ran, and whether one was at least offered the message. Subscribers of `Object` set neither. */
  ran = false;
  heard = false;

  constructor(
    readonly scope: Scope,
    readonly verb: Verb,
    readonly message: object,
    /** The call of the handler that sent it, or {@link TOP}. */
    public parent: Call,
    options?: Envelope,
    /** What send middleware saw, and may have written to. */
    readonly send?: Send & { withdrawn?: () => void },
  ) {
    this.id = (send ?? options)?.id;
    this.channel = options?.channel;
    this.metadata = frozenCopy((send ?? options)?.metadata);
    this.origin = options?.[ORIGIN];
    this.retain = !!options?.retain;
    this.broadcast = !!options?.broadcast;
    this.handlerTimeoutMs = options?.handlerTimeoutMs;
  }

  route(): Route {
    return routeOf(this.scope, typeOf(this.message), this.channel, this.broadcast);
  }

  /** Names the message and its channel, for an error's text. */
  toString(): string {
    return classNameOf(this.message) + onChannel(this.channel);
  }
}

/** A handler, or a wrapper around one. It returns or throws as a handler does. */
export type Step = (call: Call, subscriber: Subscriber) => unknown;
export type Hook = (call: Call, failed?: boolean, value?: unknown) => void;

/** Whoever takes the outcome of a call. */
export interface Sink {
  /** Set if the sender awaits the outcome. */
  readonly waiter?: Waiter;
  settle(call: Call, failed: boolean, value: unknown): void;
  /** Goes on with the delivery, after a call that was not synchronous. */
  proceed?(): void;
}

/** One handler's turn at one message. This and the sinks have no base classes: V8 is slow to build derived ones. */
export class Call implements Work {
  since: number | undefined = undefined;
  older: Work | undefined = undefined;
  newer: Work | undefined = undefined;
  /** The call of the handler that sent the message, the first call of that chain, and how long the chain is. */
  parent!: Call;
  outermost!: Call;
  depth!: number;
  /** Serves the handlers of the events that this handler publishes: see {@link currentCall}. */
  spare: Call | undefined = undefined;
  /** The context of the current attempt, once somebody has asked for it. */
  given: Context | undefined = undefined;
  /** Whether the handler was passed over, as by its filter. */
  declined = false;
  started = false;
  ended = false;
  /** What few calls have. */
  rare: Rare | undefined = undefined;

  constructor(
    public delivery: Delivery,
    public entry: Entry,
    readonly sink: Sink,
    parent: Call | undefined,
  ) {
    this.nestIn(parent);
  }

  nestIn(parent: Call | undefined): void {
    this.parent = parent ?? this;
    this.depth = parent ? parent.depth + 1 : 0;
    this.outermost = this.depth > 1 ? parent!.outermost : this;
  }

  get more(): Rare {
    return (this.rare ??= new Rare());
  }

  /** The sender's scope, or in a broadcast the handler's, if that is below it. */
  get scope(): Scope {
    const { scope, broadcast } = this.delivery;
    return broadcast && scope.covers(this.entry.registry) ? (this.entry.registry as Scope) : scope;
  }

  get message(): object {
    return this.delivery.message;
  }

  get name(): string {
    return this.entry.name;
  }

  get waiter(): Waiter | undefined {
    return this.sink.waiter;
  }

  get waiting(): boolean {
    return !!this.rare?.waiting;
  }

  get context(): Context {
    return (this.given ??= new Context(this));
  }

  /** Whether a call that had to wait should still happen. */
  get wanted(): boolean {
    return !this.rare?.aborted && (!this.entry.ended || !!this.rare?.final);
  }

  onAbort(hook: Hook): void {
    if (this.rare?.aborted) hook(this);
    else if (!this.ended) (this.more.abortHooks ??= []).push(hook);
  }

  onEnd(hook: Hook): void {
    (this.more.endHooks ??= []).push(hook);
  }

  /** Tells the handler to stop. It is still pending until it settles. */
  abort(reason: unknown): void {
    if (this.ended || this.rare?.aborted) return;
    this.more.aborted = { reason };
    this.more.abortHooks?.forEach((hook) => hook(this));
  }

  /** A call that is on the stack is the one that disposes its owner, or led to that. */
  ownerDisposed(): void {
    for (let { call } = running; call !== TOP; call = call.parent) if (call === this) return;
    this.abort(abortError(`The owner of ${this.name} was disposed.`));
  }

  /** A handler that gives up because it was told to has not failed. */
  gaveUp(error: unknown): boolean {
    const aborted = this.rare?.aborted;
    return !!aborted && (error === aborted.reason || (!!aborted.reason && (error as Error)?.cause === aborted.reason));
  }
}

/** The state of a call that is aborted, is in a loop, or has options. Apart, so that the others stay small. */
export class Rare {
  aborted: { reason: unknown } | undefined = undefined;
  abortHooks: Hook[] | undefined = undefined;
  endHooks: Hook[] | undefined = undefined;
  /** On the outermost call of a chain that went too deep: the error. */
  loop: Error | undefined = undefined;
  waiting = false;
  /** The call happens though its subscription has ended. */
  final = false;
  /** Its failure is no fault of the handler. */
  refused = false;
  attempt: number | undefined = undefined;
  key: string | number | undefined = undefined;
  /** The handler's own promise, while that has not settled. */
  unsettled: Promise<unknown> | undefined = undefined;
  /** The call that was scheduled in its place. */
  later: Call | undefined = undefined;
}

export class Context implements MessageContext {
  readonly id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: MessageContext['metadata'];
  declare readonly source?: string;
  declare readonly service?: string;
  declare readonly attempt?: number;
  readonly #call: Call;
  #controller: AbortController | undefined;

  constructor(call: Call) {
    const { id, channel, metadata, origin } = call.delivery;
    const attempt = call.rare?.attempt ?? origin?.attempt;
    this.id = id;
    this.channel = channel;
    this.metadata = metadata;
    this.#call = call;
    if (origin?.source !== undefined) this.source = origin.source;
    if (origin?.service !== undefined) this.service = origin.service;
    if (attempt !== undefined) this.attempt = attempt;
  }

  static callOf(context: MessageContext): Call {
    return (context as Context).#call;
  }

  static abort(context: Context, reason: unknown): void {
    (context.#controller ??= new AbortController()).abort(reason);
  }

  // Made on demand: a controller costs more than ten publishes.
  get signal(): AbortSignal {
    if (!this.#controller) {
      const controller = (this.#controller = new AbortController());
      this.#call.onAbort((call) => controller.abort(call.more.aborted!.reason));
      // What a handler started may outlive its call, and must still stop with the bus.
      abortWithScope(this.#call.entry.registry as Scope, controller);
    }
    return this.#controller.signal;
  }

  get stopPropagation(): () => void {
    const { delivery } = this.#call;
    return () => void (delivery.stopped = true);
  }
}

/** The parent of what no handler has sent. */
export const TOP = new Call(undefined as never, undefined as never, undefined as never, undefined);

/** The handler that is on the stack. All buses share it, so a loop through two of them is found too. */
export const running = { call: TOP };

/**
 * The running call, to be referred to after its turn. `publish` lends one spare call to handler after handler, so this
 * takes it, and the spares around it, out of that service.
 */
export function currentCall(): Call {
  for (let { call } = running; call.parent.spare === call; call = call.parent) call.parent.spare = undefined;
  return running.call;
}

/** Runs a step with `call` as the sender of whatever it sends. */
export function enter(call: Call, step: Step, subscriber: Subscriber): unknown {
  const outer = running.call;
  if (outer === call) return step(call, subscriber);
  running.call = call;
  try {
    return step(call, subscriber);
  } finally {
    running.call = outer;
  }
}
