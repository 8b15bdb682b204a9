// The half of the reference model that all scopes share: subscriptions, and one handler's turn at one message.
import { HandlerFailed, Notice } from 'tsyringe-event-aggregator';

export const without = <T>(list: T[], item: T) => list.filter((other) => other !== item);

/** Calls `last` through one hook of each middleware, the first outermost. One that gives nothing gives what `next` did. */
export function through(middleware: any[], hook: 'send' | 'deliver', subject: any, last: () => unknown): unknown {
  const [first, ...rest] = middleware.filter((each) => each[hook]);
  if (!first) return last();
  let given: unknown;
  const result = first[hook](subject, () => (given = through(rest, hook, subject, last)));
  return result === undefined ? given : result;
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
    if (owner) owner.dispose = () => this.endAll((each) => each.owner === owner);
    return { unsubscribe: () => this.end(item) };
  }

  end(subscription: any) {
    subscription.active = false;
  }

  endAll(matches: (each: any) => boolean) {
    for (const each of this.subscriptions.filter(matches)) this.end(each);
  }

  abort(call: any, reason: unknown) {
    if (!call.ended) call.abortedBy ??= reason;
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
    const end = (failed: boolean, value: unknown) => {
      call.ended = true;
      if (call.loop && failed && value !== call.loop) this.report(call, call.loop);
      else if (call.loop) [failed, value] = [true, call.loop];
      done(call, failed, value);
    };

    let result;
    try {
      result = this.inside(call, () => this.offer(call));
    } catch (error) {
      return end(true, error);
    }
    if (!(result instanceof Promise)) return end(false, result);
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

  /** The options of a handler, from the outside in: `filter`, `once`, middleware. */
  private offer(call: any) {
    const { send, subscription } = call;
    const counts = subscription.type !== Object;
    send.heard ||= counts;
    if (subscription.filter && !subscription.filter(send.message, this.contextOf(call))) return undefined;
    send.ran ||= counts;
    if (subscription.once) this.end(subscription);
    return this.wrap(call);
  }

  private wrap(call: any) {
    const { send, subscription, name } = call;
    const { verb, message } = send;
    const { handler, owner } = subscription;
    const context = this.contextOf(call);
    const invoke = () => handler(message, context);
    const middleware = message instanceof Notice ? [] : this.middlewareOf(call.scope);
    return through(middleware, 'deliver', { verb, message, handler: name, owner, context }, () => {
      if (call.abortedBy !== undefined) throw call.abortedBy;
      return this.inside(call, invoke);
    });
  }
}
