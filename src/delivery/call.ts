// The records of the core: a send, and one handler's turn at it. Their size is most of what a publish costs.
import type { MessageContext, Verb } from '../messages/context.js';
import type { Envelope } from '../messages/envelope.js';
import type { Channel } from '../messages/kinds.js';
import type { Scope } from '../scopes/scope.js';
import type { Work } from '../scopes/work.js';
import type { Entry, Subscriber } from '../subscriptions/entry.js';
import { onChannel } from '../subscriptions/registry.js';
import type { Route } from '../subscriptions/route.js';
import { routeOf } from '../subscriptions/routes.js';
import { abortError } from '../util/platform.js';
import { classNameOf, prototypeOf } from '../util/values.js';
import { controllerOf } from './signals.js';
import type { Waiter } from './waiter.js';

/** One send, on its way to its handlers. */
export class Delivery {
  stopped = false;
  /** Whether a handler ran, and whether one was at least offered the message. Subscribers of `Object` set neither. */
  ran = false;
  heard = false;
  /** Takes the outcome of each call. Without one, a failure is reported. */
  sink: Sink | undefined = undefined;

  constructor(
    readonly scope: Scope,
    readonly verb: Verb,
    readonly message: object,
    /** The call of the handler that sent it. */
    public parent: Call | undefined,
    readonly envelope: Envelope,
  ) {}

  /** A call that is put off has a delivery of its own, which stands for this one. */
  get original(): Delivery {
    return this;
  }

  route(): Route {
    return routeOf(this.scope, prototypeOf(this.message), this.envelope.channel, this.envelope.broadcast);
  }

  /** Names the message and its channel, for an error's text. */
  toString(): string {
    return classNameOf(this.message) + onChannel(this.envelope.channel);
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

/** For the context of a later attempt, the call that it belongs to. */
const attempts = new WeakMap<MessageContext, Call>();

export function callOf(context: MessageContext): Call {
  return attempts.get(context) ?? (context as Call);
}

/**
 * One handler's turn at one message. It is the handler's context too, so only what that shows is an own property. An
 * option that needs more of a call keeps that in a `WeakMap` of its own.
 */
export class Call implements MessageContext {
  readonly id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: MessageContext['metadata'];
  declare readonly source?: string;
  declare readonly service?: string;
  declare readonly attempt?: number;
  readonly #delivery: Delivery;
  readonly #entry: Entry;
  #ended = false;
  #tracker: Tracker | undefined;

  constructor(delivery: Delivery, entry: Entry) {
    const { id, channel, metadata, origin } = delivery.envelope;
    this.#delivery = delivery;
    this.#entry = entry;
    this.id = id;
    this.channel = channel;
    this.metadata = metadata;
    if (origin !== undefined) Object.assign(this, origin);
  }

  get signal(): AbortSignal {
    return controllerOf(this, callOf(this)).signal;
  }

  get stopPropagation(): () => void {
    const { original } = this.#delivery;
    return () => void (original.stopped = true);
  }

  get delivery(): Delivery {
    return this.#delivery;
  }

  get entry(): Entry {
    return this.#entry;
  }

  get ended(): boolean {
    return this.#ended;
  }

  /** Only a call that outlasts its turn, or that an option or middleware acts on, has one. */
  get tracker(): Tracker | undefined {
    return this.#tracker;
  }

  /** Of the current attempt. */
  get context(): MessageContext {
    return this.#tracker?.context ?? this;
  }

  /** The sender's scope, or in a broadcast the handler's, if that is below it. */
  get scope(): Scope {
    const { scope, envelope } = this.delivery;
    return envelope.broadcast && scope.covers(this.entry.registry) ? (this.entry.registry as Scope) : scope;
  }

  get message(): object {
    return this.delivery.message;
  }

  get name(): string {
    return this.entry.name;
  }

  get waiter(): Waiter | undefined {
    return this.delivery.sink?.waiter;
  }

  get aborted(): { reason: unknown } | undefined {
    return this.#tracker?.aborted;
  }

  get declined(): boolean {
    return this.#tracker?.declined === true;
  }

  /** Notes that the handler is passed over, as by its filter. */
  decline(): void {
    this.track().declined = true;
  }

  end(): void {
    this.#ended = true;
  }

  track(): Tracker {
    return (this.#tracker ??= new Tracker(this));
  }

  /** Gives the handler a new context from now on, with a signal of its own. */
  renewContext(attempt: number | undefined): MessageContext {
    const context = Object.assign(new Call(this.delivery, this.entry), attempt && { attempt });
    attempts.set(context, this);
    return (this.track().context = context);
  }

  onAbort(hook: Hook): void {
    if (this.aborted) hook(this);
    else if (!this.ended) (this.track().abortHooks ??= []).push(hook);
  }

  onEnd(hook: Hook): void {
    (this.track().endHooks ??= []).push(hook);
  }

  /** Tells the handler to stop. It is still pending until it settles. */
  abort(reason: unknown): void {
    if (this.ended || this.aborted) return;
    this.track().aborted = { reason };
    this.track().abortHooks?.forEach((hook) => hook(this));
  }

  /** A call that is on the stack is the one that disposes its owner, or led to that. */
  ownerDisposed(): void {
    for (let { call } = running; call; call = call.delivery.parent) if (call === this) return;
    this.abort(abortError(`The owner of ${this.name} was disposed.`));
  }

  /** A handler that gives up because it was told to has not failed. */
  gaveUp(error: unknown): boolean {
    const { aborted } = this;
    return !!aborted && (error === aborted.reason || (!!aborted.reason && (error as Error)?.cause === aborted.reason));
  }
}

/** Follows a call to its end, for `drain`, `inspect`, `dispose` and whoever else wants to know. */
export class Tracker implements Work {
  since: number | undefined = undefined;
  link: Work['link'] = undefined;
  waiting = false;
  declined = false;
  context: MessageContext | undefined = undefined;
  aborted: { reason: unknown } | undefined = undefined;
  abortHooks: Hook[] | undefined = undefined;
  endHooks: Hook[] | undefined = undefined;
  /** On the outermost call of a chain that went too deep: the error. */
  loop: Error | undefined = undefined;

  constructor(readonly task: Call) {}
}

/** The handler that is on the stack. All buses share it, so a loop through two of them is found too. */
export const running: { call: Call | undefined } = { call: undefined };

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
