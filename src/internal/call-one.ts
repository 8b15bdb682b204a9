// Calls one handler by itself, for a message that was stored in place of being delivered.
import { withOwnInstance } from '../container/detached.js';
import type { ListedClass } from '../container/listed-class.js';
import type { Handler } from '../decorators/declaration.js';
import { Call, Delivery } from '../delivery/call.js';
import { reportFailure, startCall } from '../delivery/dispatch.js';
import { invoke } from '../delivery/invoke.js';
import { Waiter } from '../delivery/waiter.js';
import type { EventAggregator } from '../event-aggregator.js';
import type { MessageContext } from '../messages/context.js';
import { Envelope, type VerbOptions } from '../messages/envelope.js';
import type { AwaitOptions, SendOptions } from '../messages/options.js';
import { plainStep } from '../options/index.js';
import type { Scope } from '../scopes/scope.js';
import { type Entry, Subscriber } from '../subscriptions/entry.js';
import { findOwner } from '../subscriptions/owners.js';
import { entryOf, type HandlerRef } from './handlers.js';
import { isClosing } from './scopes.js';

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
  const entry = entryOf(handler);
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
  options: VerbOptions & AwaitOptions,
  inner: Inner,
): Promise<unknown> {
  const waiter = new Waiter();
  const call = new Call(new Delivery(sender, 'publishAsync', message, undefined, new Envelope(options)), entry);
  call.delivery.sink = {
    waiter,
    settle(_, failed, value) {
      if (waiter.done) return void (failed && reportFailure(call, value));
      if (failed) waiter.reject(value);
      else waiter.resolve(value);
    },
  };
  const wrapped: Handler = (_, context) =>
    inner(() => invoke({ name: entry.name, delivery: call.delivery, context: context! }, method), context!);
  waiter.sender = call;
  const { signal } = options;
  const abort = (): void => waiter.abort(signal!.reason);
  // Not `bound`, whose table of signals is slow for one that serves a single call.
  signal?.addEventListener('abort', abort);
  waiter.onDone(() => signal?.removeEventListener('abort', abort));
  if (signal?.aborted) abort();
  else
    startCall(
      call,
      new Subscriber(entry, method.owner, wrapped, {}, plainStep, method.owner && findOwner(method.owner)),
    );
  return waiter.promise;
}
