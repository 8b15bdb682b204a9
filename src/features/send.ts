// Takes a send through its middleware, for callers that do and do not wait.
import { Delivery, running } from '../delivery/call.js';
import { checkSend } from '../delivery/cascade.js';
import { isLoopOf, report } from '../delivery/dispatch.js';
import { Waiter } from '../delivery/waiter.js';
import { checkOptions, isMetadata, SEND } from '../messages/check-options.js';
import type { Verb } from '../messages/context.js';
import { Envelope, envelopeOf, OPTIONS, ORIGIN, type Subject, type VerbOptions } from '../messages/envelope.js';
import { HandlerFailed } from '../messages/notices.js';
import type { AwaitOptions } from '../messages/options.js';
import type { Scope } from '../scopes/scope.js';
import { beginWork, finishWork } from '../scopes/work.js';
import { classNameOf, isThenable } from '../util/values.js';

const MIDDLEWARE = 'send middleware';

/** Errors that the sender of a `publish` gets, though they come out of middleware. */
export const refusals = new WeakSet<object>();

type Act = (delivery: Delivery) => unknown;

/** The scope whose send it is. */
export function senderOf(scope: Scope): Scope {
  for (const redirect of scope.settings.redirects) scope = redirect(scope as never) as Scope;
  return scope;
}

/** One send on its way through the middleware. The options are its own by now. */
export class Sending {
  readonly parent = running.call;
  readonly subject: Subject;
  /** What the bus itself threw at the end of the chain. */
  refusal: unknown = refusals;
  /** Set if a sender awaits it. */
  declare waiter?: Waiter;

  constructor(
    readonly scope: Scope,
    verb: Verb,
    readonly message: object,
    options: VerbOptions | undefined,
    /** Takes each delivery that comes out of the middleware. */
    readonly act: Act,
  ) {
    this.subject = {
      verb,
      message,
      channel: options?.channel,
      metadata: options?.metadata ? { ...options.metadata } : {},
      id: options?.id,
      source: options?.[ORIGIN]?.source,
      bus: scope.bus,
    };
    if (options) this.subject[OPTIONS] = { ...options };
    checkSend(scope, message, this.parent);
  }

  run(): unknown {
    const chain = this.scope.settings.send;
    return chain ? chain(this.subject, leave, this) : leave(this);
  }

  /** Counts it as pending, and gives what ends that. */
  pend(): () => void {
    const work = { task: { scope: this.scope, message: this.message, waiter: this.waiter, name: MIDDLEWARE } };
    beginWork(work);
    return () => finishWork(work);
  }

  report(error: unknown): void {
    const aborted = this.waiter?.aborted;
    if (aborted && error === aborted.reason) return;
    report(this.scope, new HandlerFailed(this.message, MIDDLEWARE, error, this.subject), this.parent);
  }

  /** Lets `drain` wait for what middleware promised, and reports its failure. */
  watch(promise: PromiseLike<unknown>): void {
    void Promise.resolve(promise)
      .catch((error) => this.report(error))
      .then(this.pend());
  }

  /** For a caller that gets the bus's refusals, and none of the failures of handlers or middleware. */
  runUnawaited(): void {
    try {
      const result = this.run();
      if (isThenable(result)) this.watch(result);
    } catch (error) {
      if (error === this.refusal || refusals.has(error as object)) throw error;
      this.report(error);
    }
  }
}

function leave(sending: Sending): unknown {
  const { scope, message, parent, subject } = sending;
  const { verb, id, metadata } = subject;
  checkSend(scope, message, parent);
  if ((id !== undefined && typeof id !== 'string') || !isMetadata(metadata))
    checkOptions(MIDDLEWARE, { id, metadata }, SEND);
  try {
    return sending.act(new Delivery(scope, verb, message, parent, new Envelope(subject[OPTIONS], subject)));
  } catch (error) {
    throw (sending.refusal = error);
  }
}

export type AwaitedAct<O> = (delivery: Delivery, waiter: Waiter, options: O | undefined) => void;

/** A send that gives a promise. `act` settles the waiter that it gets, or throws. */
export function sendAwaited<O extends VerbOptions & AwaitOptions>(
  scope: Scope,
  verb: Verb,
  message: object,
  given: O | undefined,
  act: AwaitedAct<O>,
): Promise<unknown> {
  const parent = running.call;
  const waiter = new Waiter();
  const options = given && { ...given };
  try {
    if (options?.signal ?? options?.timeoutMs !== undefined)
      waiter.bound(
        options,
        () => `${verb}(${classNameOf(message)}) took longer than its timeoutMs of ${options.timeoutMs}.`,
      );
    if (waiter.done) return waiter.promise;
    if (scope.settings.send) {
      sendWrapped(
        new Sending(scope, verb, message, options, (delivery) => deliverWithin(waiter, delivery, options, act)),
        waiter,
      );
    } else {
      checkSend(scope, message, parent);
      act(new Delivery(scope, verb, message, parent, envelopeOf(options)), waiter, options);
    }
  } catch (error) {
    waiter.reject(error, isLoopOf(parent, error));
  }
  return waiter.promise;
}

/** The caller's limits cover the middleware too, and each `next` is a delivery of its own within them. */
function deliverWithin<O>(outer: Waiter, delivery: Delivery, options: O | undefined, act: AwaitedAct<O>): unknown {
  const waiter = new Waiter();
  const earlier = outer.sender;
  outer.sender = {
    abort(reason) {
      earlier?.abort(reason);
      waiter.abort(reason);
    },
  };
  if (outer.aborted) waiter.abort(outer.aborted.reason);
  try {
    if (!waiter.done) act(delivery, waiter, options);
  } catch (error) {
    waiter.reject(error);
  }
  return waiter.promise;
}

function sendWrapped(sending: Sending, outer: Waiter): void {
  sending.waiter = outer;
  const result = sending.run();
  outer.onDone(sending.pend());
  Promise.resolve(result).then(
    (value) => outer.resolve(value === undefined && sending.subject.verb === 'collect' ? [] : value),
    (error) => {
      if (!outer.done) outer.reject(error, isLoopOf(sending.parent, error));
      else sending.report(error);
    },
  );
}
