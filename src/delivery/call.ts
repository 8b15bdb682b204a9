import { isThenable } from '../messages/check-messages.js';
import { type Body, type Entry, Mode } from '../subscriptions/entry.js';
import { judgeCascade, type Link, running } from './cascade.js';
import { Context } from './context.js';
import type { Delivery } from './delivery.js';
import { reportFailure } from './notify.js';
import type { Scope } from './scope.js';
import { stepOf } from './steps.js';
import type { Waiter } from './waiter.js';
import { beginWork, finishWork, type Work } from './work.js';

/** A handler, or a wrapper around one. It returns or throws as a handler does. */
export type Step = (call: Call) => unknown;

/** Whoever takes the outcome of a call. */
export interface Sink {
  /** Set if the sender awaits the outcome. */
  readonly waiter?: Waiter;
  settle(call: Call, failed: boolean, value: unknown): void;
  /** Goes on with the delivery, after a call that was not synchronous. */
  proceed?(): void;
}

/** The sink of a sender that does not wait. */
export const UNAWAITED: Sink = {
  settle(call, failed, error) {
    if (failed) reportFailure(call, error);
  },
};

/** One handler's turn at one message. This and the sinks have no base classes: V8 is slow to build derived ones. */
export class Call implements Work {
  waiting = false;
  since: number | undefined = undefined;
  older: Work | undefined = undefined;
  newer: Work | undefined = undefined;
  context: Context;
  parent: Link | undefined;
  /** Made when the handler sends something. */
  link: Link | undefined = undefined;
  /** Whether the handler was passed over, as by its filter. */
  declined = false;
  /** Set by `once`: the call happens though its subscription has ended. */
  final = false;
  ended = false;
  aborted: { reason: unknown } | undefined = undefined;
  abortHooks: ((reason: unknown) => void)[] | undefined = undefined;
  endHooks: ((failed: boolean, value: unknown) => void)[] | undefined = undefined;
  /** Attempts that have timed out, and may still be running. */
  lingering: Promise<unknown>[] | undefined = undefined;

  constructor(
    readonly delivery: Delivery,
    public entry: Entry,
    readonly sink: Sink,
  ) {
    this.parent = delivery.parent;
    this.context = new Context(this);
  }

  /** The sender's scope, or in a broadcast the handler's, if that is below it. */
  get scope(): Scope {
    const { scope, broadcast } = this.delivery;
    return broadcast && scope.covers(this.entry.registry as Scope) ? (this.entry.registry as Scope) : scope;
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

  /** Whether a call that had to wait should still happen. */
  get wanted(): boolean {
    return !this.aborted && (this.final || !!this.entry.bucket);
  }

  /** Says that something may refer to this call after its turn, so it must not serve another handler. */
  keep(): void {
    const { scope } = this.delivery;
    if (scope.spare === this) scope.spare = undefined;
  }

  onAbort(hook: (reason: unknown) => void): void {
    if (this.aborted) hook(this.aborted.reason);
    else (this.abortHooks ??= []).push(hook);
  }

  onEnd(hook: (failed: boolean, value: unknown) => void): void {
    (this.endHooks ??= []).push(hook);
  }

  /** Tells the handler that nobody waits for it any more. It is still pending until it settles. */
  abort(reason: unknown): void {
    if (this.ended || this.aborted) return;
    this.aborted = { reason };
    Context.abort(this.context, reason);
    this.abortHooks?.forEach((hook) => hook(reason));
  }
}

export function invoke({ owner, target }: Body, message: object, context: Context): unknown {
  // A method is looked up at each call, so that spies and wrapping decorators work.
  return typeof target === 'function'
    ? target.call(owner, message, context)
    : (owner as Record<typeof target, (...args: unknown[]) => unknown>)[target](message, context);
}

/** Runs a step with `call` as the sender of whatever it sends. */
export function enter(call: Call, step: Step): unknown {
  const outer = running.call;
  running.call = call;
  try {
    return step(call);
  } finally {
    running.call = outer;
  }
}

/** Gives one handler its turn. The outcome goes to the call's sink, at once if the handler is synchronous. */
export function startCall(call: Call, step = call.entry.standing.standIn as Step | undefined): void {
  const { delivery, entry } = call;
  let body = entry.peek();
  const counts = entry.counts && (body ?? entry.listing) !== undefined;
  const outer = running.call;
  let failed = false;
  let result;
  running.call = call;
  try {
    if (step) result = step(call);
    else if (!(body ??= entry.listing?.bodyOf(entry))) call.declined = true;
    else if (entry.mode === Mode.Wrapped || call.scope.cover.wrapsCalls || delivery.handlerTimeoutMs !== undefined)
      result = stepOf(body)(call);
    else result = invoke(body, delivery.message, call.context);
  } catch (error) {
    failed = true;
    result = error;
  }
  running.call = outer;
  if (entry.ref) delivery.scope.root.weakUses++;
  if (counts) {
    delivery.heard = true;
    delivery.ran ||= !call.declined;
  }
  conclude(call, failed, result);
}

/** Takes what a step returned or threw, and waits for it if it is a promise. */
export function conclude(call: Call, failed: boolean, result: unknown): void {
  let promise;
  try {
    if (!failed && isThenable(result)) promise = Promise.resolve(result);
  } catch (error) {
    return settle(call, true, error);
  }
  if (!promise) return settle(call, failed, result);
  beginWork(call);
  promise.then(
    (value) => resume(call, false, value),
    (error) => resume(call, true, error),
  );
}

function resume(call: Call, failed: boolean, value: unknown): void {
  settle(call, failed, value);
  // Before this call stops counting, so that `drain` sees no gap between one handler and the next.
  call.sink.proceed?.();
  finishWork(call);
}

function settle(call: Call, failed: boolean, value: unknown): void {
  call.ended = true;
  const cascade = call.link && judgeCascade(call, failed, value);
  if (cascade) {
    failed = true;
    value = cascade;
  }
  call.sink.settle(call, failed, value);
  if (call.endHooks) for (const hook of call.endHooks) hook(failed, value);
  call.endHooks = call.abortHooks = undefined;
}
