// Writes sends and calls into the history and the figures, so that the two always agree.
import type { MessageContext } from '../index.js';
import type { Storage } from '../internal/storage.js';
import { classNameOf, ensure, isObject } from '../internal/values.js';
import type { Cause } from './causes.js';
import { cut, describeValue, NAME_LENGTH } from './describe.js';
import { describeError, isTextOf } from './errors.js';
import type { Counted } from './figures.js';
import type { History } from './history.js';
import { addCall, reviewCall } from './kept-calls.js';
import type { Call, Outcome, Send, Step } from './model.js';

export type Headers = Partial<Pick<MessageContext, 'id' | 'channel' | 'metadata' | 'source' | 'attempt'>>;

/** Under heavy traffic the slowest steps outlast the history. One that took this long comes back when it ends. */
const LONG_MS = 1000;

/** Hears of steps as they happen. It must not throw. */
export interface Listener {
  /** `after` is the step that only set up the timer or callback, or that had ended. */
  sendStarted(send: Send, message: object, cause: Step | undefined, after: Step | undefined): void;
  callStarted(call: Call, send: Send): void;
  /** A step has a new outcome. */
  ended(step: Step): void;
  /** No send or call is on the stack. */
  idle(): void;
}

/** A call with what it is written to. A failure that a link or an outbox reports has no subscription. */
export interface Entry {
  readonly send: Send;
  readonly call: Call;
  readonly counted: Counted | undefined;
}

const now = (): number => Math.round(performance.now() * 1000) / 1000;
const shorten = (text: string | undefined): string | undefined => text && cut(text, NAME_LENGTH);

export class Journal {
  /** How many sends and calls are on the stack. */
  depth = 0;
  private steps = 0;
  private flows = 0;
  /** For each send, the failed call of each subscription that has not been tried again. */
  private readonly failures = new WeakMap<Send, Map<Counted, Call>>();

  constructor(
    readonly history: History,
    private readonly payloads: boolean,
    private readonly listener?: Listener,
  ) {}

  /** Only a step that is still running, and whose own code sends, is the cause. */
  startSend(verb: string, message: object, { channel, source, metadata }: Headers, running?: Cause): Send {
    const step = running?.call ?? running?.send;
    const cause = running?.isIndirect || step?.end !== undefined ? undefined : running;
    const parent = cause?.send ?? this.history.causeNamed(metadata?.causationId);
    const send: Send = {
      id: ++this.steps,
      name: classNameOf(message),
      start: now(),
      end: undefined,
      outcome: 'running',
      error: undefined,
      verb,
      flow: parent?.flow ?? ++this.flows,
      causeSend: parent?.id,
      causeCall: cause?.call?.id,
      after: parent || source !== undefined ? undefined : running?.call?.name,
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
    if (cause?.call) this.wait(cause.send, cause.call);
    this.history.add(send);
    this.listener?.sendStarted(send, message, cause?.call ?? parent, step);
    return send;
  }

  /** Middleware may have written these. */
  readHeaders(send: Send, { id, metadata }: Headers): void {
    if (typeof id === 'string') this.history.identify(send, id);
    if (this.payloads && isObject(metadata) && Object.keys(metadata).length) send.metadata = describeValue(metadata);
  }

  readReply(send: Send, reply: unknown): void {
    if (this.payloads && reply !== undefined) send.reply = describeValue(reply);
  }

  noteStorage(send: Send, storage: Storage): void {
    send.storage = storage;
    this.history.touch(send);
    if (storage === 'withdrawn') this.announce(send);
  }

  startCall(send: Send, name: string, counted: Counted | undefined, attempt?: number): Call {
    const call: Call = { id: ++this.steps, name, start: now(), end: undefined, outcome: 'running', error: undefined };
    if (attempt !== undefined) call.attempt = attempt;
    if (!counted) call.isReport = true;
    const earlier = counted && this.failures.get(send)?.get(counted);
    if (earlier) {
      Object.assign(earlier, { retried: true, uncaught: undefined });
      this.failures.get(send)!.delete(counted);
    }
    if (counted) counted.figures.calls++;
    addCall(send, call);
    this.history.revive(send);
    this.listener?.callStarted(call, send);
    return call;
  }

  /** The call goes on for a while, or sends, so its send keeps it if there is room. */
  wait(send: Send, call: Call): void {
    if (send.omitted === 0) return;
    reviewCall(send, call);
    this.history.touch(send);
  }

  endCall({ send, call, counted }: Entry, outcome: Outcome): void {
    if (call.end === undefined) {
      call.end = now();
      counted?.figures.end(call);
    }
    reviewCall(send, call);
    this.end(call, send, outcome);
  }

  /** A call that has failed already takes the new error: middleware may have wrapped what the handler threw. */
  failCall(entry: Entry, error: unknown): void {
    const { send, call, counted } = entry;
    if (isTextOf(call.error, error)) return;
    if (counted && !call.error) counted.figures.failed++;
    if (counted) ensure(this.failures, send, () => new Map()).set(counted, call);
    call.error = describeError(error, this.payloads);
    this.history.revive(send);
    this.endCall(entry, 'failed');
  }

  /** The bus is done with this failed call. One that its send does not keep is let go. */
  settleCall({ send, call, counted }: Entry): void {
    if (!send.calls.includes(call)) this.failures.get(send)?.delete(counted!);
  }

  failSend(send: Send, error: unknown): void {
    send.error = describeError(error, this.payloads);
    this.history.revive(send);
    this.end(send, send, 'failed');
  }

  mark(send: Send, step: Step, mark: Pick<Call, 'uncaught' | 'slow' | 'warning'>): void {
    Object.assign(step, mark);
    this.history.revive(send);
  }

  end(step: Step, send: Send, outcome: Outcome): void {
    step.end ??= now();
    step.outcome = outcome;
    if (step.end - step.start >= LONG_MS) this.history.revive(send);
    else this.history.touch(send);
    this.announce(step);
  }

  private announce(step: Step): void {
    this.listener?.ended(step);
    this.rest();
  }

  rest(): void {
    if (this.depth === 0) this.listener?.idle();
  }
}
