import { isThenable } from '../messages/check-messages.js';
import { checkOptions, SEND } from '../messages/check-options.js';
import { classNameOf } from '../messages/kinds.js';
import type { AwaitOptions, PublishOptions, Verb } from '../messages/options.js';
import { checkDepth, currentLink, type Link } from './cascade.js';
import { Delivery, type Envelope, OPTIONS, ORIGIN } from './delivery.js';
import { through } from './middleware.js';
import { report } from './notify.js';
import { disposedError, type Scope } from './scope.js';
import { ignore, Waiter } from './waiter.js';
import { beginWork, finishWork } from './work.js';

const MIDDLEWARE = 'send middleware';

/** Errors that the sender of a `publish` gets, though they come out of middleware. */
export const refusals = new WeakSet<object>();

/** Counts a send that middleware has not finished with as pending, and gives what ends that. */
function pend(scope: Scope, message: object, waiter?: Waiter): () => void {
  const work = { scope, message, waiter, name: MIDDLEWARE };
  beginWork(work);
  return () => finishWork(work);
}

function checkSend(scope: Scope, message: object, parent: Link | undefined): void {
  if (scope.state === 'disposed') throw disposedError(`send ${classNameOf(message)}`);
  checkDepth(parent, scope, message);
}

/** Takes a message through the `send` middleware, and hands each delivery that comes out to `act`. */
export function send(
  scope: Scope,
  verb: Verb,
  message: object,
  options: PublishOptions | undefined,
  parent: Link | undefined,
  act: (delivery: Delivery) => unknown,
): unknown {
  checkSend(scope, message, parent);
  if (!scope.cover.wrapsSends) return act(new Delivery(scope, verb, message, options, parent));
  const given: Envelope = { ...options };
  const subject = {
    verb,
    message,
    channel: given.channel,
    metadata: { ...given.metadata },
    id: given.id,
    source: given[ORIGIN]?.source,
    bus: scope.bus,
    [OPTIONS]: given,
  };
  return through(scope.cover.middleware, 'send', subject, () => {
    const { id, metadata } = subject;
    checkSend(scope, message, parent);
    checkOptions(MIDDLEWARE, { id, metadata }, SEND);
    return act(new Delivery(scope, verb, message, { ...given, id, metadata }, parent, subject));
  });
}

/** Lets `drain` wait for what middleware promised, and reports its failure. */
export function watchUnawaited(scope: Scope, message: object, promise: PromiseLike<unknown>, parent?: Link): void {
  void Promise.resolve(promise)
    .catch((error) => report(scope, message, MIDDLEWARE, error, parent))
    .then(pend(scope, message));
}

/** A send whose caller gets the bus's refusals, and none of the failures of handlers or middleware. */
export function sendUnawaited(
  scope: Scope,
  verb: Verb,
  message: object,
  options: PublishOptions | undefined,
  act: (delivery: Delivery) => void,
): void {
  const parent = currentLink();
  checkSend(scope, message, parent);
  if (!scope.cover.wrapsSends) return act(new Delivery(scope, verb, message, options, parent));
  let refusal: unknown = ignore;
  try {
    const result = send(scope, verb, message, options, parent, (delivery) => {
      try {
        act(delivery);
      } catch (error) {
        throw (refusal = error);
      }
    });
    if (isThenable(result)) watchUnawaited(scope, message, result, parent);
  } catch (error) {
    if (error === refusal || refusals.has(error as object)) throw error;
    report(scope, message, MIDDLEWARE, error, parent);
  }
}

/** A send that gives a promise. `act` settles the waiter that it gets, or throws. `stopped` is the result without it. */
export function sendAwaited(
  scope: Scope,
  verb: Verb,
  message: object,
  options: (PublishOptions & AwaitOptions) | undefined,
  act: (delivery: Delivery, waiter: Waiter) => void,
  stopped?: unknown,
): Promise<unknown> {
  const parent = currentLink();
  const waiter = new Waiter(parent);
  try {
    if (options) {
      const { timeoutMs } = options;
      waiter.bound(options, () => `${verb}(${classNameOf(message)}) took longer than its timeoutMs of ${timeoutMs}.`);
    }
    if (waiter.done) return waiter.promise;
    if (!scope.cover.wrapsSends) {
      checkSend(scope, message, parent);
      act(new Delivery(scope, verb, message, options, parent), waiter);
      return waiter.promise;
    }
    // The caller's limits cover the middleware too, and each `next` is a delivery of its own within them.
    const result = send(scope, verb, message, options, parent, (delivery) => attempt(waiter, delivery, act));
    waiter.onDone(pend(scope, message, waiter));
    Promise.resolve(result).then(
      (value) => waiter.resolve(value === undefined ? stopped : value),
      (error) => {
        if (!waiter.done) waiter.reject(error);
        else if (error !== waiter.aborted?.reason) report(scope, message, MIDDLEWARE, error, parent);
      },
    );
  } catch (error) {
    waiter.reject(error);
  }
  return waiter.promise;
}

function attempt(
  outer: Waiter,
  delivery: Delivery,
  act: (delivery: Delivery, waiter: Waiter) => void,
): Promise<unknown> {
  const waiter = new Waiter(delivery.parent);
  const earlier = outer.sender;
  outer.sender = {
    abort(reason) {
      earlier?.abort(reason);
      waiter.abort(reason);
    },
  };
  if (outer.aborted) waiter.abort(outer.aborted.reason);
  try {
    if (!waiter.done) act(delivery, waiter);
  } catch (error) {
    waiter.reject(error);
  }
  return waiter.promise;
}
