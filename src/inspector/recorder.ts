// Watches a bus, and tells the journal of each send and each call of a handler.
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
import { subscriptionOf } from '../internal/handlers.js';
import { declarationOf } from '../internal/messages.js';
import { watchFailures, watchNotices } from '../internal/reports.js';
import { callOf, onWithdrawn, sendOf, useAt } from '../internal/sends.js';
import { watchStorage } from '../internal/storage.js';
import { propertyOf } from '../internal/thrown.js';
import { isThenable, onAbort } from '../internal/values.js';
import { type Cause, Causes } from './causes.js';
import { isTextOf, titleOf } from './errors.js';
import { HandlerFigures } from './figures.js';
import type { Entry, Journal } from './journal.js';
import { SendFinder } from './send-finder.js';
import { createSlot } from './slot.js';

type Sending = Parameters<NonNullable<Middleware['send']>>[0];
type Delivery = Parameters<NonNullable<Middleware['deliver']>>[0];

export class Recorder {
  readonly figures = new HandlerFigures();
  private readonly sends: SendFinder;
  /** The latest attempt of each of the bus's calls. */
  private readonly attempts = createSlot<Entry>();
  private stopped = false;
  /** None once the recording has ended or the bus is disposed. */
  private causes: Causes | undefined;
  /** The bus reports a failure straight after its call has failed. */
  private lastFailed: Entry | undefined = undefined;
  private readonly middleware: Subscription[];
  private readonly stops: (() => void)[];

  constructor(
    bus: EventAggregator,
    private readonly journal: Journal,
  ) {
    this.sends = new SendFinder(journal);
    this.middleware = [
      useAt(bus, 'outermost', { send: (sending, next) => this.send(sending, next) }),
      // Innermost, so that each attempt of a retry is a call, and its time is the handler's own.
      useAt(bus, 'innermost', {
        send: (sending, next) => this.pass(sending, next),
        deliver: (delivery, next) => this.deliver(delivery, next),
      }),
    ];
    // After the middleware, which a disposed bus refuses.
    this.causes = new Causes(this);
    this.stops = [
      onAbort(bus.signal, () => this.dropCauses()),
      watchFailures(bus, (message, context, error) => this.failure(message, context, error)),
      watchNotices(bus, (notice) => this.notice(notice)),
    ];
  }

  /** What its user gets. Ending it ends the recording, and then runs `after`. */
  subscription(after?: () => void): Subscription {
    const unsubscribe = (): void => {
      if (this.stopped) return;
      this.stopped = true;
      for (const subscription of this.middleware) subscription.unsubscribe();
      for (const stop of this.stops) stop();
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
    this.causes?.close();
    this.causes = undefined;
  }

  private send(sending: Sending, next: () => unknown): unknown {
    const { journal } = this;
    const { verb, message } = sending;
    const running = this.causes?.current;
    const send = journal.startSend(verb, message, sending, running);
    const tracked = this.sends.track(message, send);
    this.sends.bySending.set(sending, tracked);
    if (verb === 'publish' || verb === 'enqueue') onWithdrawn(sending, () => journal.end(send, send, 'discarded'));
    if (declarationOf(message.constructor)) watchStorage(sending, (storage) => journal.noteStorage(send, storage));
    const done = (reply: unknown): void => {
      if (!tracked.passed) journal.readHeaders(send, sending);
      journal.readReply(send, reply);
      if (send.outcome === 'running') journal.end(send, send, tracked.passed ? 'ok' : 'stopped');
    };
    const failed = (error: unknown): void => {
      if (!tracked.passed) journal.readHeaders(send, sending);
      const isAwaited = running && !running.isIndirect && (running.call ?? running.send).end === undefined;
      if (!isAwaited) journal.mark(send, send, { uncaught: true });
      journal.failSend(send, error);
    };
    return this.run(tracked, next, done, failed);
  }

  private pass(sending: Sending, next: () => unknown): unknown {
    const tracked = this.sends.bySending.get(sending);
    if (!tracked) return next();
    const { send } = tracked;
    tracked.passed = true;
    // Middleware may return first, and pass the send on later.
    if (send.outcome === 'stopped') this.journal.end(send, send, 'ok');
    try {
      return next();
    } finally {
      this.journal.readHeaders(send, sending);
    }
  }

  private startCall(message: object, context: MessageContext): Entry & Cause {
    const subscription = subscriptionOf(context);
    const handler = subscription.name;
    const sending = sendOf(context);
    const tracked = (sending && this.sends.bySending.get(sending)) ?? this.sends.unseen(message, context, handler);
    const { send, token } = tracked;
    const counted = this.figures.of(subscription);
    const entry = { send, token, counted, call: this.journal.startCall(send, handler, counted, context.attempt) };
    if (tracked.isGuess) entry.call.guessed = true;
    if (!tracked.passed) tracked.entry = entry;
    this.attempts.set(callOf(context), entry);
    return entry;
  }

  private deliver({ message, context }: Delivery, next: () => unknown): unknown {
    const { journal } = this;
    const entry = this.startCall(message, context);
    const failed = (error: unknown): void => {
      const { aborted, reason } = context.signal as { aborted: boolean; reason: unknown };
      const gaveUp = aborted && (error === reason || propertyOf(error, 'cause') === reason);
      if (gaveUp && !(reason instanceof TimeoutError)) journal.endCall(entry, 'aborted');
      else journal.failCall(entry, error);
    };
    const result = this.run(entry, next, () => journal.endCall(entry, 'ok'), failed);
    if (entry.call.end === undefined) {
      entry.counted!.figures.wait(entry.call);
      journal.wait(entry.send, entry.call);
    }
    return result;
  }

  /** A handler's turn has failed in the end. Its filter, its constructor and other middleware do so outside our hook. */
  private failure(message: object, context: MessageContext, error: unknown): void {
    const entry = this.attempts.get(callOf(context)) ?? this.startCall(message, context);
    this.journal.failCall(entry, error);
    this.journal.settleCall((this.lastFailed = entry));
  }

  private notice(notice: Notice): void {
    if (!(notice instanceof HandlerFailed || notice instanceof Undelivered || notice instanceof HandlerSlow)) return;
    if (notice instanceof HandlerFailed) return this.reported(notice);
    const running = this.causes?.current;
    const known = this.sends.known(notice.message, running);
    if (notice instanceof Undelivered) {
      const { send } = known ?? this.sends.unseen(notice.message, notice);
      return this.journal.end(send, send, notice.reason === 'unheard' ? 'unheard' : 'undelivered');
    }
    // In a browser, the timer that reports it does not know its call.
    const calls = running?.call ? [running.call] : (known?.send.calls ?? []);
    const call = calls.find(({ name, slow, end }) => name === notice.handler && !slow && end === undefined);
    if (known && call) this.journal.mark(known.send, call, { slow: true });
  }

  /** Nobody awaits this failure. Send middleware, links and outboxes report some that no handler's call has shown. */
  private reported(notice: HandlerFailed): void {
    const { journal, lastFailed } = this;
    const { message, handler, error } = notice;
    this.lastFailed = undefined;
    if (lastFailed?.call.name === handler && isTextOf(lastFailed.call.error, error)) {
      return journal.mark(lastFailed.send, lastFailed.call, { uncaught: true });
    }
    const { send, entry } =
      this.sends.known(message, this.causes?.current) ?? this.sends.unseen(message, notice, handler);
    const shown = send.calls.findLast((call) => call.name === handler && isTextOf(call.error, error));
    if (!shown && isTextOf(send.error, error)) return journal.mark(send, send, { uncaught: true });
    const stalled = !shown && send.calls.find(({ name, end }) => name === handler && end === undefined);
    if (stalled) return journal.mark(send, stalled, { slow: true, warning: titleOf(error) });
    // A durable attempt may fail after its handler has returned, as when what it sent is refused.
    const attempt = entry?.call.name === handler ? entry : undefined;
    const call = attempt?.call ?? shown ?? journal.startCall(send, handler, undefined);
    journal.failCall({ send, call, counted: attempt?.counted }, error);
    if (!call.retried) journal.mark(send, call, { uncaught: true });
  }

  /** Gives the result or the error of `next` to one of the callbacks, and changes neither it nor its timing. */
  private run(
    cause: Cause,
    next: () => unknown,
    done: (value: unknown) => void,
    failed: (error: unknown) => void,
  ): unknown {
    // A send that is under way keeps its middleware.
    if (this.stopped) return next();
    const { journal } = this;
    journal.depth++;
    try {
      const result = this.causes ? this.causes.run(cause, next) : next();
      // The promise is handed on as it is, so that recording changes no order of events.
      if (isThenable(result)) result.then(done, failed);
      else done(result);
      return result;
    } catch (error) {
      failed(error);
      throw error;
    } finally {
      journal.depth--;
      journal.rest();
    }
  }
}
