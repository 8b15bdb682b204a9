// The half of the reference model that all scopes share: subscriptions, and one handler's turn at one message.
import { HandlerFailed, NoHandlerError, Notice } from 'tsyringe-event-aggregator';

export const without = <T>(list: T[], item: T) => list.filter((other) => other !== item);

/** A promise in place of `source`, which notes whether anybody awaits it. */
function watched(source: Promise<unknown>) {
  const promise: any = new (class extends Promise<unknown> {})(() => {});
  const take = () => ((promise.isAwaited = true), source);
  return Object.assign(promise, { take, then: (onValue: any, onError: any) => take().then(onValue, onError) });
}

/**
 * Calls `last` through one hook of each middleware, the first outermost. One that gives nothing gives what `next` did.
 * A failure that a hook has neither awaited nor passed on by its end goes to `report`.
 */
export function through(
  middleware: any[],
  hook: 'send' | 'deliver',
  subject: any,
  report: (error: unknown) => void,
  last: () => unknown,
): unknown {
  const [first, ...rest] = middleware.filter((each) => each[hook]);
  if (!first) return last();
  let given: any;
  let outcome: Promise<unknown> | undefined = undefined;
  const result = first[hook](subject, () => {
    given = through(rest, hook, subject, report, last);
    if (!(given instanceof Promise)) return given;
    const promise = watched(given);
    given.catch(async (error) => {
      promise.hasFailed = true;
      await outcome?.catch(() => {});
      if (!promise.isAwaited) report(error);
    });
    return (given = promise);
  });
  const passOn = () => (given?.take ? given.take() : given);
  if (result === undefined || result === given) return passOn();
  if (!(result instanceof Promise)) return result;
  const isSeenTo = () => given?.isAwaited && (given.hasFailed || !/^(request|collect)$/.test(subject.verb));
  return (outcome = result.then((reply) => (reply !== undefined || isSeenTo() ? reply : passOn())));
}

export type Done = (call: any, failed: boolean, value: any) => void;

export class World {
  subscriptions: any[] = [];
  middleware: any[] = [];
  suspensions: any[] = [];
  held: any[] = [];
  retained: any[] = [];
  /** The calls and the send middleware whose promises have not settled. */
  pending: any[] = [];
  /** The calls that have begun and not ended. */
  calls: any[] = [];
  scopes: any[] = [];
  clock = 0;
  /** The call of the handler that is on the stack. */
  current: any;

  constructor(readonly maxDepth: number) {}

  /** Starts a subscription or a middleware. */
  add(list: any[], item: any) {
    item.active = !item.signal?.aborted;
    list.push(item);
    const { signal, owner } = item;
    if (signal) signal.onabort = () => this.endAll((each) => each.signal === signal);
    if (owner) owner.dispose = () => this.disposeOwner(owner);
    return { unsubscribe: () => this.end(item) };
  }

  end(subscription: any) {
    subscription.active = false;
    for (const call of subscription.waiting ?? []) if (call.waiting) this.abort(call, 'unsubscribed');
  }

  endAll(matches: (each: any) => boolean) {
    for (const each of [...this.subscriptions, ...this.middleware].filter(matches)) this.end(each);
  }

  disposeOwner(owner: object) {
    this.endAll((each) => each.owner === owner);
    for (const call of this.calls) call.isOrphan ||= call.subscription.owner === owner;
    const disposers = [];
    for (let call = this.current; call; call = call.send.parent) disposers.push(call);
    // A call that has not returned yet is on the stack too, even where a report has left its chain.
    for (const call of this.calls) {
      if (call.hasReturned && call.subscription.owner === owner && !disposers.includes(call)) {
        this.abort(call, new DOMException('', 'AbortError'));
      }
    }
  }

  abort(call: any, reason: unknown) {
    if (call.ended) return;
    call.abortedBy ??= reason;
    call.wake?.();
  }

  middlewareOf(scope: any) {
    const depthOf = (each: any) => this.scopes.filter((other) => other.covers(each.scope)).length;
    return this.middleware
      .filter((each) => each.active && each.scope.covers(scope))
      .sort((a, b) => depthOf(a) - depthOf(b));
  }

  /** Reports a failure that nobody awaits. */
  report({ send, name, scope, abortedBy }: any, error: unknown) {
    if (error === send.parent?.outermost.loop || error === abortedBy) return;
    if (send.message instanceof Notice) console.error('%s', name, '', error);
    else scope.notify(new HandlerFailed(send.message, name, error, send), send.parent);
  }

  /** Gives one handler its turn, and tells `done` of its outcome. */
  call(send: any, subscription: any, done: Done, after = () => {}) {
    const call: any = { send, subscription, name: subscription.name, depth: (send.parent?.depth ?? 0) + 1 };
    call.scope = send.scope.covers(subscription.scope) ? subscription.scope : send.scope;
    call.outermost = send.parent?.outermost ?? call;
    call.leave = send.leave;
    (send.calls ??= []).push(call);
    this.calls.push(call);
    const end = (failed: boolean, value: unknown) => {
      call.ended = true;
      this.calls = without(this.calls, call);
      if (call.loop && failed && value !== call.loop) this.report(call, call.loop);
      else if (call.loop) [failed, value] = [true, call.loop];
      done(call, failed, value);
      if (call.hasPlace) this.passPlace(subscription);
    };

    let result;
    try {
      result = this.inside(call, () => this.offer(call));
    } catch (error) {
      return end(true, error);
    }
    if (!(result instanceof Promise)) return end(false, result);
    call.hasReturned = true;
    this.pending.push(call);
    const later = (failed: boolean) => (value: unknown) => {
      this.pending = without(this.pending, call);
      end(failed, value);
      after();
    };
    result.then(later(false), later(true));
  }

  private inside(call: any, action: () => unknown) {
    const outer = this.current;
    this.current = call;
    try {
      return action();
    } finally {
      this.current = outer;
    }
  }

  private contextOf(call: any) {
    const { send, subscription } = call;
    return {
      id: send.id,
      channel: send.channel,
      stopPropagation: () => (send.stopped = true),
      signal: {
        get aborted() {
          return call.abortedBy !== undefined || subscription.scope.hasEnded;
        },
      },
    };
  }

  /** The options of a handler, from the outside in: `filter`, `once`, the mailbox, middleware. */
  private offer(call: any) {
    const { send, subscription } = call;
    const counts = !subscription.types.includes(Object);
    send.heard ||= counts;
    if (subscription.filter && !subscription.filter(send.message, this.contextOf(call))) return undefined;
    send.ran ||= counts;
    if (subscription.once) this.end(subscription);
    if (!subscription.concurrency) return this.wrap(call);

    const run = () => ((call.hasPlace = true), this.wrap(call));
    if (!subscription.isBusy) return ((subscription.isBusy = true), run());
    if (send.verb === 'requestSync') throw new TypeError();
    (subscription.waiting ??= []).push(call);
    call.waiting = true;
    return new Promise((wake) => (call.wake = wake)).then(() => {
      call.waiting = false;
      if (this.isWanted(call)) return this.inside(call, run);
      call.declined = true;
      if (call.admitted) this.passPlace(subscription);
    });
  }

  private passPlace(subscription: any) {
    for (let next; (next = subscription.waiting?.find((call: any) => !call.hadTurn));) {
      next.hadTurn = true;
      if ((next.admitted = this.isWanted(next))) return next.wake();
    }
    subscription.isBusy = false;
  }

  private isWanted({ subscription, abortedBy, isOrphan }: any) {
    return abortedBy === undefined && (subscription.active || (!!subscription.once && !isOrphan));
  }

  private wrap(call: any) {
    const { send, subscription, name } = call;
    const { verb, message } = send;
    const { handler, owner, use = [] } = subscription;
    const invoke = () => {
      call.started = true;
      return handler(message, this.contextOf(call));
    };
    const middleware = [...(message instanceof Notice ? [] : this.middlewareOf(call.scope)), ...use];
    if (!middleware.some(({ deliver }) => deliver)) return invoke();
    return through(
      middleware,
      'deliver',
      { verb, message, handler: name, owner, context: this.contextOf(call) },
      (error) => this.report(call, error),
      () => {
        if (this.isWanted(call)) return this.inside(call, invoke);
        if (call.abortedBy !== undefined) throw call.abortedBy;
        if (call.started) throw new NoHandlerError();
        call.declined = true;
      },
    );
  }
}
