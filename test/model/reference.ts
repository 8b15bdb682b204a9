// The rules of delivery again, as the simplest code that could be right: plain arrays, no caches, no fast paths.
// `Object.assign` stands in for a spread, which is slow when its objects differ in shape.
import {
  ANY_CHANNEL,
  BusDisposedError,
  CascadeError,
  Command,
  DuplicateHandlerError,
  HandlerFailed,
  NoHandlerError,
  Notice,
  PublishError,
  Survey,
  Undelivered,
} from 'tsyringe-event-aggregator';
import { type Done, through, without, type World } from './reference-world.js';

const isEvent = (message: object) =>
  !(message instanceof Command || message instanceof Survey || message instanceof Notice);
const depthOf = (type: any): number => (type ? 1 + depthOf(Object.getPrototypeOf(type)) : 0);
const byPriority = (a: any, b: any) => (b.priority ?? 0) - (a.priority ?? 0);
const counts = ({ types }: any) => !types.includes(Object);

type Settle = (failed: boolean, value?: unknown) => void;

export class ReferenceBus {
  disposed = false;
  /** Set at the end of `dispose`, when its signals abort. */
  hasEnded = false;
  /** Set while the queue is busy. */
  queue: { sends: any[]; since: number } | undefined;

  constructor(
    readonly world: World,
    readonly parent?: ReferenceBus,
  ) {
    world.scopes.push(this);
  }

  covers(other: ReferenceBus | undefined): boolean {
    return !!other && (other === this || this.covers(other.parent));
  }

  assertOpen() {
    if (this.disposed) throw new BusDisposedError();
  }

  createScope() {
    this.assertOpen();
    return new ReferenceBus(this.world, this);
  }

  subscribe(types: any, handler: any, options: any) {
    this.assertOpen();
    return this.world.add(
      this.world.subscriptions,
      Object.assign({ types: [types].flat(), handler, scope: this }, options),
    );
  }

  handle(type: any, handler: any, options: any) {
    const isRival = (other: any) =>
      other.active &&
      other.scope === this &&
      other.types[0] === type &&
      other.channel === options.channel &&
      !other.fallback === !options.fallback;
    this.assertOpen();
    if (!options.signal?.aborted && this.world.subscriptions.some(isRival)) throw new DuplicateHandlerError();
    return this.subscribe(type, handler, options);
  }

  unregister(owner: object) {
    this.world.endAll((each) => each.owner === owner && this.covers(each.scope));
  }

  use(middleware: any, options: any) {
    this.assertOpen();
    return this.world.add(this.world.middleware, { ...middleware, ...options, scope: this });
  }

  matching({ message, channel, broadcast }: any) {
    return this.world.subscriptions
      .filter(
        ({ active, scope }) => active && (scope.covers(this) || (broadcast && !scope.disposed && this.covers(scope))),
      )
      .filter(({ types }) => types.some((type: any) => (type === Object ? isEvent(message) : message instanceof type)))
      .filter((each) => each.channel === channel || each.channel === ANY_CHANNEL)
      .sort(byPriority);
  }

  retained(type: any, { channel }: any) {
    const reaches = (send: any) => this.covers(send.scope) || (send.broadcast && send.scope.covers(this));
    return this.disposed
      ? undefined
      : this.world.retained.findLast(
          (send) => reaches(send) && send.message instanceof type && send.channel === channel,
        )?.message;
  }

  /** Checks a send at its call, and as it leaves the middleware. `parent` is the call of the handler that made it. */
  check(parent: any) {
    this.assertOpen();
    const outermost = parent?.outermost;
    if (outermost && !outermost.loop && parent.depth >= this.world.maxDepth) {
      outermost.loop = new CascadeError();
      if (outermost.ended) this.world.report(outermost, outermost.loop);
    }
    if (outermost?.loop) throw outermost.loop;
  }

  begin(verb: string, message: object, options: any) {
    const send = Object.assign({ verb, message, scope: this, parent: this.world.current }, options);
    this.check(send.parent);
    return send;
  }

  /** Hands `act` a send of its own each time that the middleware lets this one out. */
  throughMiddleware(send: any, act: (send: any) => unknown, sender?: any) {
    const report = (error: unknown) => error !== sender?.reason && this.reportMiddleware(send, error);
    return through(this.world.middlewareOf(this), 'send', send, report, () => {
      this.check(send.parent);
      return act(Object.assign({}, send));
    });
  }

  checkRequired(send: any) {
    if (send.required && !this.matching(send).some(counts)) throw new NoHandlerError();
  }

  reportMiddleware(send: any, error: unknown) {
    this.world.report({ send, name: 'send middleware', scope: this }, error);
  }

  /** Runs a verb that gives nothing. The sender gets the bus's refusals, and no failure of middleware. */
  unawaited(verb: string, event: object, options: any, act: (send: any) => void) {
    const send = this.begin(verb, event, options);
    const by = this.holders(send);
    let refusal;
    try {
      const result = this.throughMiddleware(send, (each) => {
        try {
          this.checkRequired(each);
        } catch (error) {
          throw (refusal = error);
        }
        this.holdOr(each, by, () => act(each));
      });
      if (result instanceof Promise) result.catch((error) => this.reportMiddleware(send, error));
    } catch (error) {
      if (error === refusal) throw error;
      this.reportMiddleware(send, error);
    }
  }

  notify(message: object, parent?: unknown) {
    return this.deliver({ verb: 'publish', message, scope: this, parent }, Infinity);
  }

  /** Runs the handlers, `limit` at a time. Without `take` nobody waits: it says whether a handler ran. */
  deliver(send: any, limit: number, take?: Done, finish?: () => void) {
    if (send.retain) this.world.retained.push(send);
    const all = this.matching(send);
    const ordinary = all.filter(({ fallback }) => !fallback);
    const fallbacks = all.filter(({ fallback }) => fallback);
    let turns = ordinary;
    let running = 0;
    const done: Done = (call, failed, value) => {
      running--;
      if (take) take(call, failed, value);
      else if (failed) this.world.report(call, value);
    };
    const proceed = () => {
      while (running < limit && !send.stopped) {
        if (!turns.length && turns === ordinary && !send.ran) turns = fallbacks;
        const subscription = turns.shift();
        if (!subscription) break;
        if (!subscription.active && this.disposed) send.leave?.(new BusDisposedError());
        if (!subscription.active) continue;
        running++;
        this.world.call(send, subscription, done, finish && proceed);
      }
      if (finish && running) return;
      const hasSubscriber = send.heard || all.some((each) => each.active && counts(each));
      if (send.message instanceof HandlerFailed && !send.ran)
        console.error('%s', send.message.handler, '', send.message.error);
      if (isEvent(send.message) && !hasSubscriber && !send.retain)
        this.notify(new Undelivered(send.message, send.channel, 'unheard'), send.parent);
      finish?.();
    };
    proceed();
    return send.ran;
  }

  holders({ message, scope }: any) {
    return this.world.suspensions.filter(
      (each) => each.scope.covers(scope) && (!each.only || message instanceof each.only[0]),
    );
  }

  /** `by` has the suspensions that covered the send at its call, which alone decide its fate. */
  holdOr(send: any, by: any[], release: () => void) {
    if (by.some(({ drop }) => drop)) return;
    if (!by.length || !this.holders(send).length) return release();
    send.parent = undefined;
    this.world.held.push({ send, release, by });
  }

  suspend(options: any) {
    this.assertOpen();
    const { world } = this;
    const suspension = { ...options, scope: this };
    world.suspensions.push(suspension);
    const end = (discard: boolean) => {
      if (!world.suspensions.includes(suspension)) return;
      world.suspensions = without(world.suspensions, suspension);
      suspension.drop ||= discard;
      if (discard) world.held = world.held.filter(({ by }) => !by.includes(suspension));
      for (const held of world.held.filter(({ send }) => this.covers(send.scope))) {
        if (!world.held.includes(held) || this.holders(held.send).length) continue;
        world.held = without(world.held, held);
        held.release();
      }
    };
    return { resume: () => end(false), discard: () => end(true) };
  }

  publish(event: object, options: any) {
    this.unawaited('publish', event, options, (send) => this.deliver(send, Infinity));
  }

  enqueue(event: object, options: any) {
    this.unawaited('enqueue', event, options, (send) => {
      send.parent = undefined;
      if (this.queue) return void this.queue.sends.push(send);
      const queue = (this.queue = { sends: [send], since: ++this.world.clock });
      // The next event is chosen when the last has ended, and starts a microtask later.
      const advance = () => {
        if (this.queue !== queue) return;
        const [next] = queue.sends.sort(byPriority);
        if (!next) return void (this.queue = undefined);
        next.priority = Number.MAX_VALUE;
        void Promise.resolve().then(() => queue.sends.shift() && this.deliver(next, 1, undefined, advance));
      };
      void Promise.resolve().then(advance);
    });
  }

  /** Gives a promise that `act` settles. `send.leave` rejects it, as `dispose` does, and then calls `send.onLeave`. */
  promised(send: any, act: (send: any, settle: Settle) => void) {
    return new Promise((resolve, reject) => {
      const settle: Settle = (failed, value) => {
        send.left = true;
        (failed ? reject : resolve)(value);
      };
      send.leave = (reason: unknown) => {
        if (send.left) return;
        settle(true, (send.reason = reason));
        send.onLeave?.(reason);
      };
      try {
        act(send, settle);
      } catch (error) {
        settle(true, error);
      }
    });
  }

  /** Runs a verb that gives a promise. Each time that middleware lets the send out is an attempt with its own. */
  awaited(verb: string, message: object, options: any, act: (send: any, settle: Settle) => void) {
    const { world } = this;
    return this.promised({}, (outer, settle) => {
      const send = this.begin(verb, message, options);
      if (!world.middlewareOf(this).some((each) => each.send)) return act(Object.assign(outer, send), settle);
      const attempts: any[] = [];
      outer.onLeave = (reason: unknown) => attempts.forEach(({ leave }) => leave(reason));
      const result = this.throughMiddleware(send, (each) => (attempts.push(each), this.promised(each, act)), outer);
      world.pending.push({ scope: this, leave: outer.leave, sender: outer });
      Promise.resolve(result).then(
        (value) => settle(false, value === undefined && verb === 'collect' ? [] : value),
        (error) => (outer.left ? error !== outer.reason && this.reportMiddleware(send, error) : settle(true, error)),
      );
    });
  }

  publishAsync(message: object, options: any, verb = 'publishAsync') {
    return this.awaited(verb, message, options, (send, settle) => {
      this.checkRequired(send);
      const calls: any[] = [];
      const failures: any[] = [];
      const reportAll = () => failures.forEach(({ call, error }) => this.world.report(call, error));
      const take: Done = (call, failed, value) => {
        if (send.left || (failed && value === call.abortedBy)) return failed && this.world.report(call, value);
        if (failed) failures.push({ call, error: value, handler: call.name });
        else if (value !== undefined) calls.push({ call, value });
        if (failed ? options.stopOnError : value !== undefined && options.until?.(value)) send.stopped = true;
      };
      send.onLeave = (reason: unknown) => {
        send.stopped = true;
        for (const call of send.calls ?? []) this.world.abort(call, reason);
        reportAll();
      };
      this.deliver(send, options.concurrency ?? 1, take, () => {
        if (send.left) return;
        calls.sort((a, b) => send.calls.indexOf(a.call) - send.calls.indexOf(b.call));
        const replies = message instanceof Survey ? calls.map(({ value }) => value) : undefined;
        const loop = failures.find(({ error }) => error === send.parent?.outermost.loop);
        if (loop) reportAll();
        if (!failures.length) settle(false, replies);
        else settle(true, loop?.error ?? new PublishError('', failures, replies));
      });
    });
  }

  collect(survey: object, options: any) {
    return this.publishAsync(survey, options, 'collect');
  }

  handlerOf(send: any) {
    const nearness = (each: any) =>
      [
        +!each.fallback,
        this.world.scopes.filter((scope) => scope.covers(each.scope)).length,
        depthOf(each.types[0]),
        +(each.channel !== ANY_CHANNEL),
      ].join();
    const best = this.matching(send)
      .sort((a, b) => (nearness(a) < nearness(b) ? -1 : 1))
      .pop();
    if (!best) throw new NoHandlerError();
    return best;
  }

  request(command: object, options: any) {
    return this.awaited('request', command, options, (send, settle) => {
      send.onLeave = (reason: unknown) => send.calls?.forEach((call: any) => this.world.abort(call, reason));
      this.world.call(send, this.handlerOf(send), (call, failed, value) => {
        if (send.left) return failed && this.world.report(call, value);
        if (call.declined && !failed) settle(true, new NoHandlerError());
        else settle(failed, value);
      });
    });
  }

  requestSync(command: object, options: any) {
    const begun = this.begin('requestSync', command, options);
    const reply = this.throughMiddleware(begun, (send) => {
      let outcome: any;
      this.world.call(send, this.handlerOf(send), (call, failed, value) =>
        outcome ? failed && this.world.report(call, value) : (outcome = { failed, value }),
      );
      outcome ??= { failed: true, value: new TypeError() };
      if (outcome.failed) throw outcome.value;
      return outcome.value;
    });
    if (!(reply instanceof Promise)) return reply;
    reply.catch((error) => this.reportMiddleware(begun, error));
    throw new TypeError();
  }

  /** Says only whether the bus is idle now. */
  drain() {
    const isBusy =
      this.world.pending.some((work) => this.covers(work.scope) && !work.sender?.left) ||
      this.world.scopes.some((scope) => this.covers(scope) && scope.queue);
    return new Promise<void>((resolve) => isBusy || resolve());
  }

  dispose() {
    if (this.disposed) return;
    const { world } = this;
    const family = world.scopes.filter((scope) => this.covers(scope));
    // A scope whose own disposal is under way finishes that itself.
    const open = family.filter(({ disposed }) => !disposed);
    const subscriptions = world.subscriptions.filter(({ scope }) => open.includes(scope));
    // An ancestor's handler finishes a call that no sender awaits.
    const pending = world.pending.filter(
      ({ scope, leave, subscription }) => this.covers(scope) && (leave || this.covers(subscription.scope)),
    );
    for (const scope of family) scope.disposed = true;
    world.suspensions = world.suspensions.filter(({ scope }) => !this.covers(scope));
    // What an ancestor's suspension holds outlives the scope.
    const held = world.held.filter(({ send }) => this.covers(send.scope) && !this.holders(send).length);
    world.held = world.held.filter((each) => !held.includes(each));

    const queues = family.flatMap(({ queue }) => queue ?? []).sort((a, b) => a.since - b.since);
    for (const scope of family) scope.queue = undefined;
    const lost = new Set([
      ...pending.filter(({ waiting, leave }) => waiting && !leave).map(({ send }) => send),
      ...queues.flatMap(({ sends }) => sends.splice(0).sort(byPriority)),
      ...held.map(({ send }) => send),
    ]);
    const unheard = [...lost].filter(
      ({ scope, message, channel }) =>
        message instanceof Notice || !scope.notify(new Undelivered(message, channel, 'disposed')),
    );
    if (unheard.length) console.error(`with ${unheard.length} undelivered`);

    const reason = new BusDisposedError();
    for (const work of pending) {
      work.leave?.(reason);
      world.abort(work, reason);
      // Not sooner, since a handler of the notices above may dispose the parent, which aborts these too.
      world.pending = without(world.pending, work);
    }
    for (const each of subscriptions) world.end(each);
    for (const scope of open) scope.hasEnded = true;
    world.retained = world.retained.map((send) => (this.covers(send.scope) ? { ...send, broadcast: false } : send));
  }
}
