import { ON_DROPPED, type VerbOptions } from '../messages/envelope.js';
import { PublishError } from '../messages/errors.js';
import type { Route } from '../subscriptions/route.js';
import { textOf } from '../util/values.js';
import { Call, type Delivery, type Sink } from './call.js';
import { isLoopOf, reportFailure, reportUnheard, startCall } from './dispatch.js';
import type { Waiter } from './waiter.js';

export type Options = VerbOptions & { until?(reply: unknown): boolean };

/** Gives the handlers of an event or a survey their turns, a few at a time, awaiting each. */
export class FanOut implements Sink {
  /** The calls that were started, in handler order. */
  readonly calls: Call[] = [];
  private readonly route: Route;
  private readonly replies: Map<Call, unknown> | undefined;
  private failures: { call: Call; error: unknown }[] | undefined = undefined;
  private next = 0;
  private active = 0;

  /** With a `waiter` the sender gets the failures. Without, each is reported, and `onFinish` is told of the end. */
  constructor(
    private readonly delivery: Delivery,
    private readonly options: Options | undefined,
    readonly waiter: Waiter | undefined,
    private readonly onFinish?: () => void,
  ) {
    delivery.sink = this;
    this.route = delivery.route();
    this.replies = delivery.verb === 'collect' ? new Map() : undefined;
    if (waiter) waiter.sender = this;
  }

  // A loop, not an `await` for each handler: a synchronous one then costs no microtask.
  proceed(): void {
    const { delivery, route, waiter } = this;
    const concurrency = this.options?.concurrency ?? 1;
    while (this.active < concurrency && !delivery.stopped && this.next < route.entries.length) {
      if (delivery.ran && this.next === route.ordinary) break;
      const entry = route.entries[this.next++];
      if (!entry.ended) {
        const call = new Call(delivery, entry);
        this.calls.push(call);
        this.active++;
        startCall(call, entry.read());
      } else if (delivery.scope.state === 'disposed') {
        // A handler disposed the bus. The sender must not take the rest for done.
        waiter?.abort(delivery.scope.disposedError(`finish ${String(delivery)}`));
      } else if (entry.counts) {
        this.options?.[ON_DROPPED]?.(entry.name);
      }
    }
    if (this.active) return;
    if (!delivery.ran) reportUnheard(delivery, route);
    if (!waiter) this.onFinish!();
    else if (!waiter.done) this.answer(waiter);
  }

  settle(call: Call, failed: boolean, value: unknown): void {
    const { delivery, waiter } = this;
    this.active--;
    if ((failed ? call.gaveUp(value) : call.declined) && call.entry.counts && !call.entry.active)
      this.options?.[ON_DROPPED]?.(call.name);
    if (!waiter || waiter.done || (failed && call.gaveUp(value))) {
      if (failed) reportFailure(call, value);
    } else if (failed) {
      (this.failures ??= []).push({ call, error: value });
      if (!this.options?.stopOnError) return;
      delivery.stopped = true;
      delivery.envelope.subject?.withdrawn?.();
    } else if (this.replies && value !== undefined) {
      this.replies.set(call, value);
      try {
        if (this.options?.until?.(value)) delivery.stopped = true;
      } catch (error) {
        // The sender's own fault, so it is no handler's failure.
        waiter.abort(error);
      }
    }
  }

  /** The sender has left with another error, so the failures so far are no longer awaited. */
  abort(reason: unknown): void {
    this.delivery.stopped = true;
    for (const call of this.calls) call.abort(reason);
    this.reportFailures();
  }

  private reportFailures(): void {
    this.failures?.forEach(({ call, error }) => reportFailure(call, error));
  }

  private answer(waiter: Waiter): void {
    const { failures, delivery } = this;
    const replies =
      this.replies && this.calls.map((call) => this.replies!.get(call)).filter((reply) => reply !== undefined);
    if (!failures) return waiter.resolve(replies);
    const loop = failures.find(({ error }) => isLoopOf(delivery.parent, error));
    if (loop) {
      // Passed up bare, so that the handlers above know it for the loop's error, and not for a failure of their own.
      this.reportFailures();
      return waiter.reject(loop.error, true);
    }
    const named = failures.map(({ call, error }) => ({ handler: call.name, error }));
    const first = named.slice(0, 3).map(({ handler, error }) => `${handler} (${textOf(error)})`);
    const more = named.length > 3 ? ` and ${named.length - 3} more` : '';
    waiter.reject(new PublishError(`${String(delivery)} failed in ${first.join(', ')}${more}.`, named, replies));
  }
}
