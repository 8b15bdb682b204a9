import { declaredHandlers } from '../decorators/decorations.js';
import { NoHandlerError } from '../messages/errors.js';
import { typeOf } from '../messages/message-type.js';
import { classNameOf } from '../util/values.js';
import { Call, type Delivery, type Sink } from './call.js';
import { isLoopOf, reportFailure, startCall } from './dispatch.js';
import type { Waiter } from './waiter.js';

function noHandler(delivery: Delivery): NoHandlerError {
  const declared = typeOf(delivery.message).lineage.flatMap((type) => [...(declaredHandlers.get(type) ?? [])]);
  const advice = declared.length
    ? `${declared.join(', ')} declares one: add its class to \`subscribers\` in registerEventAggregator(), ` +
      'or send on its channel and scope.'
    : "Give it one with @Handle or handle(), or list it in a bridge's `send`.";
  return new NoHandlerError(`${String(delivery)} has no handler. ${advice}`);
}

export function notAtOnce(command: object, cause: string): TypeError {
  return new TypeError(`requestSync(${classNameOf(command)}) has no reply at once, since ${cause}: use request().`);
}

/** Finds a command's handler, and takes its reply: for the waiter, or without one for `requestSync`. */
export class Request implements Sink {
  private call: Call | undefined = undefined;
  private outcome: { failed: boolean; value: unknown } | undefined = undefined;
  private started = false;

  constructor(readonly waiter?: Waiter) {
    if (waiter) waiter.sender = this;
  }

  /** Throws if nobody can answer. */
  start(delivery: Delivery): void {
    const { entries } = delivery.route();
    delivery.sink = this;
    for (let at = 0; !this.started; at++) {
      if (at === entries.length) throw noHandler(delivery);
      const call = (this.call = new Call(delivery, entries[at]));
      startCall(call, call.entry.read());
      // It declines if its owner was collected, or it is a listed class whose constructor sent this.
      this.started = !call.declined || !call.ended;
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
    if (call.declined && !failed) {
      // Its subscription ended while the command waited.
      if (started) waiter?.reject(noHandler(call.delivery));
    } else if (waiter?.done ?? started) {
      if (failed) reportFailure(call, value);
    } else if (!waiter) {
      this.outcome = { failed, value };
    } else if (failed) {
      waiter.reject(value, isLoopOf(call.delivery.parent, value));
    } else {
      waiter.resolve(value);
    }
  }
}
