// Watches a bus, and writes each send and each call of a handler into a history.
import {
  type EventAggregator,
  HandlerFailed,
  HandlerSlow,
  type MessageContext,
  type Middleware,
  type Notice,
  type Subscription,
  TimeoutError,
  Undelivered,
} from '../index.js';
import { watchNotices } from '../internal/reports.js';
import { onWithdrawn, sendOf, useAt } from '../internal/sends.js';
import { propertyOf, withCauses } from '../internal/thrown.js';
import { classNameOf, isObject, isThenable, onAbort } from '../internal/values.js';
import { type Cause, type CauseStorage, closeCauses, openCauses } from './causes.js';
import { cut, describeError, describeValue, NAME_LENGTH } from './describe.js';
import type { History } from './history.js';
import type { Call, Outcome, Send, Step } from './model.js';
import { RecentMap } from './recent-map.js';

type Sending = Parameters<NonNullable<Middleware['send']>>[0];
type Headers = Partial<Pick<MessageContext, 'id' | 'channel' | 'metadata' | 'source'>>;
type Delivery = Parameters<NonNullable<Middleware['deliver']>>[0];

/** The calls that are kept for one send. As many again are kept if they fail. */
const CALLS = 50;
/**
 * A server or an interval that a handler starts keeps that handler's async context for ever. So that all its sends do
 * not make one endless flow, a handler stops being a cause this long after it has finished.
 */
const CAUSE_MS = 1000;
/** Under heavy traffic the slowest steps outlast the history. One that took this long comes back when it ends. */
const LONG_MS = 1000;

/** Hears of steps as they happen. It must not throw. */
export interface Listener {
  sendStarted(send: Send, message: object, cause: Step | undefined): void;
  callStarted(call: Call, send: Send): void;
  /** A step has a new outcome. */
  ended(step: Step): void;
  /** No send or call is on the stack. */
  idle(): void;
}

/** A send as the cause of what its middleware does. */
interface Tracked extends Cause {
  /** Whether every middleware has passed it on. */
  passed?: boolean;
}

const now = (): number => Math.round(performance.now() * 1000) / 1000;
const shorten = (text: string | undefined): string | undefined => text && cut(text, NAME_LENGTH);

/** Gives the result or the error of `work` to one of the callbacks, and changes neither it nor its timing. */
function observe(work: () => unknown, done: (value: unknown) => void, failed: (error: unknown) => void): unknown {
  let result: unknown;
  try {
    result = work();
    if (isThenable(result)) {
      // A promise stays itself. Any other thenable is replaced, since a query builder runs again at each `then`.
      const promise = Promise.resolve(result);
      promise.then(done, failed);
      return promise;
    }
  } catch (error) {
    failed(error);
    throw error;
  }
  done(result);
  return result;
}

export class Recorder {
  private steps = 0;
  private flows = 0;
  private depth = 0;
  private stopped = false;
  /** None once the recording has ended or the bus is disposed: a send that is under way would switch it on again. */
  private causes: CauseStorage | undefined;
  private readonly bySending = new WeakMap<object, Tracked>();
  /** A notice names a message, not a send. */
  private readonly byMessage: RecentMap<Tracked>;
  /** For each send, the calls that already show an error, by handler, since the bus goes on to report it. */
  private readonly shown = new WeakMap<Send, WeakMap<object, Map<string, Call>>>();
  private readonly middleware: Subscription[];
  private readonly stopWatching: () => void;
  private readonly stopWaiting: () => void;

  constructor(
    bus: EventAggregator,
    private readonly history: History,
    private readonly payloads: boolean,
    private readonly listener?: Listener,
  ) {
    this.byMessage = new RecentMap(history.limit);
    this.middleware = [
      useAt(bus, 'outermost', { send: (sending, next) => this.send(sending, next) }),
      // Innermost, so that each attempt of a retry is a call, and its time is the handler's own.
      useAt(bus, 'innermost', {
        send: (sending, next) => this.pass(sending, next),
        deliver: (delivery, next) => this.deliver(delivery, next),
      }),
    ];
    // After the middleware, which a disposed bus refuses.
    this.causes = openCauses(this);
    this.stopWaiting = onAbort(bus.signal, () => this.dropCauses());
    this.stopWatching = watchNotices(bus, (notice) => this.notice(notice));
  }

  /** What its user gets. Ending it ends the recording, and then runs `after`. */
  subscription(after?: () => void): Subscription {
    const unsubscribe = (): void => {
      if (this.stopped) return;
      this.stopped = true;
      for (const subscription of this.middleware) subscription.unsubscribe();
      this.stopWatching();
      this.stopWaiting();
      this.dropCauses();
      after?.();
    };
    const [first] = this.middleware;
    return {
      get active(): boolean {
        return first.active;
      },
      unsubscribe,
      [Symbol.dispose ?? Symbol.for('Symbol.dispose')]: unsubscribe,
    };
  }

  private dropCauses(): void {
    if (this.causes) closeCauses(this.causes);
    this.causes = undefined;
  }

  private send(sending: Sending, next: () => unknown): unknown {
    const { verb, message } = sending;
    const tracked = this.startSend(verb, message, sending, this.causes?.getStore());
    const { send } = tracked;
    this.bySending.set(sending, tracked);
    if (verb === 'publish' || verb === 'enqueue') onWithdrawn(sending, () => this.end(send, send, 'discarded'));
    const done = (reply: unknown): void => {
      if (!tracked.passed) this.readHeaders(send, sending);
      if (this.payloads && reply !== undefined) send.reply = describeValue(reply);
      if (send.outcome === 'running') this.end(send, send, tracked.passed ? 'ok' : 'stopped');
    };
    const failed = (error: unknown): void => {
      // A filter, a constructor and other middleware fail outside our hook, so only the sender hears of them.
      const failures = verb === 'publishAsync' || verb === 'collect' ? propertyOf(error, 'failures') : undefined;
      for (const failure of Array.isArray(failures) ? failures : []) {
        const handler = propertyOf(failure, 'handler');
        if (typeof handler === 'string') this.blame(send, handler, propertyOf(failure, 'error'));
      }
      if (!tracked.passed) this.readHeaders(send, sending);
      this.fail(send, send, error);
    };
    return this.run(tracked, next, done, failed);
  }

  private pass(sending: Sending, next: () => unknown): unknown {
    const tracked = this.bySending.get(sending);
    if (!tracked) return next();
    const { send } = tracked;
    tracked.passed = true;
    // Middleware may return first, and pass the send on later.
    if (send.outcome === 'stopped') this.end(send, send, 'ok');
    try {
      return next();
    } finally {
      this.readHeaders(send, sending);
    }
  }

  private deliver({ message, handler, context }: Delivery, next: () => unknown): unknown {
    const sending = sendOf(context);
    const { send, token } = (sending && this.bySending.get(sending)) ?? this.unseen(message, context);
    const call = this.startCall(send, handler, context.attempt);
    const done = (): void => this.end(call, send, 'ok');
    const failed = (error: unknown): void => {
      const { aborted, reason } = context.signal as { aborted: boolean; reason: unknown };
      const gaveUp = aborted && (error === reason || propertyOf(error, 'cause') === reason);
      if (gaveUp && !(reason instanceof TimeoutError)) this.end(call, send, 'aborted');
      else this.fail(call, send, error);
    };
    return this.run({ send, token, call }, next, done, failed);
  }

  private notice(notice: Notice): void {
    if (!(notice instanceof HandlerFailed || notice instanceof Undelivered || notice instanceof HandlerSlow)) return;
    const { message } = notice;
    const latest = this.byMessage.get(message);
    const cause = this.causes?.getStore();
    // One object may be sent many times. The send that is running is then a better guess than the latest.
    const known = latest && cause?.token === latest.token ? cause : latest;
    if (notice instanceof HandlerFailed) {
      this.blame((known ?? this.unseen(message, notice)).send, notice.handler, notice.error);
    } else if (notice instanceof Undelivered) {
      const { send } = known ?? this.unseen(message, notice);
      this.end(send, send, notice.reason === 'unheard' ? 'unheard' : 'undelivered');
    } else if (known) {
      const calls = known.send.calls.filter(({ name, slow }) => name === notice.handler && !slow);
      const call = calls.find(({ end }) => end === undefined) ?? calls.at(-1);
      if (call) call.slow = true;
      this.keep(known.send);
      this.history.touch(known.send);
    }
  }

  private run(
    cause: Cause,
    next: () => unknown,
    done: (value: unknown) => void,
    failed: (error: unknown) => void,
  ): unknown {
    // A send that is under way keeps its middleware.
    if (this.stopped) return next();
    this.depth++;
    try {
      return observe(() => (this.causes ? this.causes.run(cause, next) : next()), done, failed);
    } finally {
      if (--this.depth === 0) this.listener?.idle();
    }
  }

  /** The send of a message that did not pass the middleware: one that an outbox stored, or an older one. */
  private unseen(message: object, headers: Headers): Tracked {
    const known = this.byMessage.get(message);
    if (known) return known;
    const original = this.history.find(headers.id);
    if (original?.name === classNameOf(message)) return this.track(message, original);
    const tracked = this.startSend('deliver', message, headers);
    this.readHeaders(tracked.send, headers);
    this.end(tracked.send, tracked.send, 'ok');
    return tracked;
  }

  private startSend(verb: string, message: object, { channel, source, metadata }: Headers, running?: Cause): Tracked {
    const start = now();
    const step = running?.call ?? running?.send;
    const isOver = start - (step?.end ?? start) > CAUSE_MS;
    const cause = isOver ? undefined : running;
    const parent = cause?.send ?? this.history.find(metadata?.causationId);
    const send: Send = {
      id: ++this.steps,
      name: classNameOf(message),
      start,
      end: undefined,
      outcome: 'running',
      error: undefined,
      verb,
      flow: parent?.flow ?? ++this.flows,
      causeSend: parent?.id,
      causeCall: cause?.call?.id,
      after: parent ? undefined : running?.call?.name,
      channel: channel === undefined ? undefined : shorten(String(channel)),
      source: shorten(source),
      messageId: undefined,
      payload: this.payloads ? describeValue(message) : undefined,
      metadata: undefined,
      reply: undefined,
      calls: [],
      omitted: 0,
      position: 0,
      version: 0,
    };
    this.history.add(send);
    this.listener?.sendStarted(send, message, cause?.call ?? parent);
    return this.track(message, send);
  }

  private track(message: object, send: Send): Tracked {
    const tracked = { send, token: this.byMessage.get(message)?.token ?? ++this.steps, passed: false };
    this.byMessage.set(message, tracked);
    return tracked;
  }

  /** Middleware may have written these. */
  private readHeaders(send: Send, { id, metadata }: Headers): void {
    if (typeof id === 'string' && id !== send.messageId) this.history.identify(send, cut(id, NAME_LENGTH));
    if (this.payloads && isObject(metadata) && Object.keys(metadata).length) send.metadata = describeValue(metadata);
  }

  private startCall(send: Send, name: string, attempt: number | undefined): Call {
    this.keep(send);
    const id = ++this.steps;
    const call: Call = {
      id,
      name,
      start: now(),
      end: undefined,
      outcome: 'running',
      error: undefined,
      attempt,
      slow: false,
    };
    if (send.calls.length < CALLS) send.calls.push(call);
    else send.omitted++;
    this.history.touch(send);
    this.listener?.callStarted(call, send);
    return call;
  }

  /** Shows a failure that the bus has put down to a handler, unless its call already does. */
  private blame(send: Send, handler: string, error: unknown): void {
    const callWith = (each: unknown): Call | undefined =>
      isObject(each) ? this.shown.get(send)?.get(each)?.get(handler) : undefined;
    const isShown = isObject(error)
      ? callWith(error)
      : send.calls.some((call) => call.name === handler && call.error?.title === describeError(error).title);
    if (isShown) return;
    // Middleware may have wrapped what the handler threw.
    const wrapped = withCauses(error).map(callWith).find(Boolean);
    const aborted = send.calls.findLast(({ name, outcome }) => name === handler && outcome === 'aborted');
    this.fail(wrapped ?? aborted ?? this.startCall(send, handler, undefined), send, error);
  }

  private fail(step: Send | Call, send: Send, error: unknown): void {
    this.keep(send);
    step.error = describeError(error);
    if ('slow' in step && isObject(error)) {
      const errors = this.shown.get(send) ?? new WeakMap<object, Map<string, Call>>();
      this.shown.set(send, errors.set(error, (errors.get(error) ?? new Map<string, Call>()).set(step.name, step)));
    }
    if ('slow' in step && send.calls.length < 2 * CALLS && !send.calls.includes(step)) {
      send.calls.push(step);
      send.omitted--;
    }
    this.end(step, send, 'failed');
  }

  /** A send that waited or ran for long may be forgotten by the time that it matters. It comes back as the newest. */
  private keep(send: Send): void {
    if (send.position < this.history.oldest) this.history.add(send);
  }

  private end(step: Step, send: Send, outcome: Outcome): void {
    step.end ??= now();
    if (step.end - step.start >= LONG_MS) this.keep(send);
    step.outcome = outcome;
    this.history.touch(send);
    this.listener?.ended(step);
    if (this.depth === 0) this.listener?.idle();
  }
}
