// Takes a send through its middleware, for callers that do and do not wait.
import { type Call, currentCall, Delivery, type Envelope, ORIGIN } from '../delivery/call.js';
import { checkSend } from '../delivery/cascade.js';
import { isLoopOf, report } from '../delivery/dispatch.js';
import { Waiter } from '../delivery/waiter.js';
import { checkOptions, isMetadata, SEND } from '../messages/check-options.js';
import type { Send, Verb } from '../messages/context.js';
import { HandlerFailed } from '../messages/notices.js';
import type { AwaitOptions } from '../messages/options.js';
import type { Scope } from '../scopes/scope.js';
import { beginWork, finishWork } from '../scopes/work.js';
import { classNameOf, isThenable } from '../util/values.js';

const MIDDLEWARE = 'send middleware';

/** The key under which what send middleware gets has the sender's options, if there were any. */
export const OPTIONS = Symbol('options');
export type Subject = Send & { readonly bus: object; withdrawn?: () => void; [OPTIONS]?: Envelope };

/** Errors that the sender of a `publish` gets, though they come out of middleware. */
export const refusals = new WeakSet<object>();

type Act = (delivery: Delivery) => unknown;

/** The scope whose send it is. */
export function senderOf(scope: Scope): Scope {
  for (const redirect of scope.settings.redirects) scope = redirect(scope as never) as Scope;
  return scope;
}

/** Hands each delivery that comes out of the middleware to `act`. The options are the send's own by now. */
export function send(
  scope: Scope,
  verb: Verb,
  message: object,
  options: Envelope | undefined,
  parent: Call,
  act: Act,
): unknown {
  const chain = scope.settings.send;
  if (!chain) return act(new Delivery(scope, verb, message, parent, options));
  const subject: Subject = {
    verb,
    message,
    channel: options?.channel,
    metadata: options?.metadata ? { ...options.metadata } : {},
    id: options?.id,
    source: options?.[ORIGIN]?.source,
    bus: scope.bus,
  };
  if (options) subject[OPTIONS] = { ...options };
  const leave = (): unknown => {
    const { id, metadata } = subject;
    checkSend(scope, message, parent);
    if ((id !== undefined && typeof id !== 'string') || !isMetadata(metadata))
      checkOptions(MIDDLEWARE, { id, metadata }, SEND);
    return act(new Delivery(scope, verb, message, parent, subject[OPTIONS], subject));
  };
  return chain(subject, leave, undefined, undefined);
}

/** Counts a send that middleware has not finished with as pending, and gives what ends that. */
function pend(scope: Scope, message: object, waiter?: Waiter): () => void {
  const work = { scope, message, waiter, name: MIDDLEWARE };
  beginWork(work);
  return () => finishWork(work);
}

function reportMiddleware(
  scope: Scope,
  message: object,
  options: Envelope | undefined,
  parent: Call,
  error: unknown,
): void {
  report(scope, new HandlerFailed(message, MIDDLEWARE, error, options), parent);
}

/** Lets `drain` wait for what middleware promised, and reports its failure. */
export function watchUnawaited(
  scope: Scope,
  message: object,
  options: Envelope | undefined,
  parent: Call,
  promise: PromiseLike<unknown>,
): void {
  void Promise.resolve(promise)
    .catch((error) => reportMiddleware(scope, message, options, parent, error))
    .then(pend(scope, message));
}

/** A send whose caller gets the bus's refusals, and none of the failures of handlers or middleware. */
export function sendUnawaited(
  scope: Scope,
  verb: Verb,
  message: object,
  options: Envelope | undefined,
  act: Act,
): void {
  const parent = currentCall();
  checkSend(scope, message, parent);
  let refusal: unknown = refusals;
  try {
    const result = send(scope, verb, message, options, parent, (delivery) => {
      try {
        act(delivery);
      } catch (error) {
        throw (refusal = error);
      }
    });
    if (isThenable(result)) watchUnawaited(scope, message, options, parent, result);
  } catch (error) {
    if (error === refusal || refusals.has(error as object)) throw error;
    reportMiddleware(scope, message, options, parent, error);
  }
}

export type AwaitedAct<O> = (delivery: Delivery, waiter: Waiter, options: O | undefined) => void;

/** A send that gives a promise. `act` settles the waiter that it gets, or throws. */
export function sendAwaited<O extends Envelope & AwaitOptions>(
  scope: Scope,
  verb: Verb,
  message: object,
  given: O | undefined,
  act: AwaitedAct<O>,
): Promise<unknown> {
  const parent = currentCall();
  const waiter = new Waiter();
  const options = given && { ...given };
  try {
    if (options?.signal ?? options?.timeoutMs !== undefined) bound(waiter, verb, message, options!);
    if (waiter.done) return waiter.promise;
    checkSend(scope, message, parent);
    if (scope.settings.send) sendWrapped(scope, verb, message, options, parent, act, waiter);
    else act(new Delivery(scope, verb, message, parent, options), waiter, options);
  } catch (error) {
    waiter.reject(error, isLoopOf(parent, error));
  }
  return waiter.promise;
}

function bound(waiter: Waiter, verb: Verb, message: object, options: AwaitOptions): void {
  waiter.bound(
    options,
    () => `${verb}(${classNameOf(message)}) took longer than its timeoutMs of ${options.timeoutMs}.`,
  );
}

/** The caller's limits cover the middleware too, and each `next` is a delivery of its own within them. */
function sendWrapped<O extends Envelope>(
  scope: Scope,
  verb: Verb,
  message: object,
  options: O | undefined,
  parent: Call,
  act: AwaitedAct<O>,
  outer: Waiter,
): void {
  const result = send(scope, verb, message, options, parent, (delivery) => {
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
  });
  outer.onDone(pend(scope, message, outer));
  Promise.resolve(result).then(
    (value) => outer.resolve(value === undefined && verb === 'collect' ? [] : value),
    (error) => {
      if (!outer.done) outer.reject(error, isLoopOf(parent, error));
      else if (error !== outer.aborted?.reason) reportMiddleware(scope, message, options, parent, error);
    },
  );
}
