import { isThenable } from '../../messages/check-messages.js';
import { NoHandlerError } from '../../messages/errors.js';
import { chainOf, classNameOf, prototypeOf } from '../../messages/kinds.js';
import type { AwaitOptions, SendOptions } from '../../messages/options.js';
import { declaredHandlers } from '../../subscriptions/declarations.js';
import { Call, type Sink, startCall } from '../call.js';
import { currentLink } from '../cascade.js';
import type { Delivery } from '../delivery.js';
import { reportFailure } from '../notify.js';
import type { Scope } from '../scope.js';
import { send, sendAwaited, watchUnawaited } from '../send.js';
import { describe } from '../unheard.js';
import type { Waiter } from '../waiter.js';

function noHandler(delivery: Delivery): NoHandlerError {
  const declared = chainOf(prototypeOf(delivery.message)).flatMap((key) => [...(declaredHandlers.get(key) ?? [])]);
  const advice = declared.length
    ? `${declared.join(', ')} declares one: add its class to \`subscribers\` in registerEventAggregator(), ` +
      'or send on its channel and scope.'
    : "Give it one with @Handle or handle(), or list it in a bridge's `send`.";
  return new NoHandlerError(`${describe(delivery)} has no handler. ${advice}`);
}

/** Finds a command's handler, and takes its reply: for the waiter, or without one for `requestSync`. */
class Request implements Sink {
  private call: Call | undefined = undefined;
  private outcome: { failed: boolean; value: unknown } | undefined = undefined;
  private started = false;

  constructor(readonly waiter?: Waiter) {
    if (waiter) waiter.sender = this;
  }

  /** Throws if nobody can answer. */
  start(delivery: Delivery): void {
    const { entries, fallbacks } = delivery.route();
    for (let at = 0; !this.started; at++) {
      const entry = entries[at] ?? fallbacks[at - entries.length];
      if (!entry) throw noHandler(delivery);
      startCall((this.call = new Call(delivery, entry, this)));
      // It declines if its owner was collected, or it is a listed class whose constructor sent this.
      this.started = !this.call.declined;
    }
  }

  replyAtOnce(delivery: Delivery): unknown {
    this.start(delivery);
    if (!this.outcome) throw notAtOnce(delivery.message, `${this.call!.name} returned a promise`);
    if (this.outcome.failed) throw this.outcome.value;
    return this.outcome.value;
  }

  abort(reason: unknown): void {
    this.call?.abort(reason);
  }

  settle(call: Call, failed: boolean, value: unknown): void {
    const { waiter, started } = this;
    if (call.declined) {
      // Its subscription ended while the command was in the mailbox.
      if (started) waiter!.reject(noHandler(call.delivery));
    } else if (waiter?.done ?? started) {
      if (failed) reportFailure(call, value);
    } else if (!waiter) {
      this.outcome = { failed, value };
    } else if (failed) {
      waiter.reject(value);
    } else {
      waiter.resolve(value);
    }
  }
}

export function notAtOnce(command: object, cause: string): TypeError {
  return new TypeError(`requestSync(${classNameOf(command)}) has no reply at once, since ${cause}: use request().`);
}

function askAwaited(delivery: Delivery, waiter: Waiter): void {
  new Request(waiter).start(delivery);
}

export function request(scope: Scope, command: object, options?: SendOptions & AwaitOptions): Promise<unknown> {
  return sendAwaited(scope, 'request', command, options, askAwaited);
}

export function requestSync(scope: Scope, command: object, options?: SendOptions): unknown {
  const parent = currentLink();
  const reply = send(scope, 'requestSync', command, options, parent, (delivery) => new Request().replyAtOnce(delivery));
  if (!isThenable(reply)) return reply;
  watchUnawaited(scope, command, reply, parent);
  throw notAtOnce(command, 'middleware returned a promise');
}
