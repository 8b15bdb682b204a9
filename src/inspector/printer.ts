// Lays out the recorder's steps as the lines of a trace.
import type { MessageClass } from '../index.js';
import { formatTime } from './format.js';
import { type Chain, extend, Starvation } from './loops.js';
import type { Call, Send, Step } from './model.js';
import type { Listener } from './journal.js';

const MAX_INDENT = 12;
/** Lines wait until the stack is empty, so that a synchronous call has its outcome on its one line; or until so many do. */
const MAX_WAITING = 1000;

/** It names its parent, and does not refer to it: a chain of causes may have no end. */
interface Line {
  readonly step: Step;
  readonly flow: number;
  /** The flow that began the chain, which a loop may carry on from flow to flow. */
  readonly origin: number;
  readonly label: string;
  readonly depth: number;
  /** The nearest cause that is printed. */
  readonly parent: { readonly id: number; readonly name: string } | undefined;
  readonly chain: Chain | undefined;
  /** Left out by `only`. */
  readonly hidden: boolean;
  /** Caused by `print` itself, as when a logger publishes. Printing it would never end. */
  readonly muted: boolean;
}

/** A name or an error may hold a line break, a terminal's escape code or a change of writing direction. */
function plain(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (code) =>
    code === '\n' ? '\\n' : `\\u${code.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

function outcomeOf({ outcome, start, end, error, storage }: Step & Partial<Send>): string {
  if (end === undefined) return '…';
  if (storage === 'withdrawn' && outcome === 'ok') return 'ROLLED BACK';
  return `${outcome === 'ok' ? outcome : outcome.toUpperCase()} ${formatTime(end - start)}${error ? `: ${error.title}` : ''}`;
}

export class Printer implements Listener {
  private readonly lines = new WeakMap<Step, Line>();
  private readonly waiting = new Set<Line | string>();
  /** The step that was last printed at each depth. */
  private readonly above: number[] = [];
  private readonly starvation = new Starvation(() => this.say('The loop has let timers run again.'));
  private printing = false;
  private closed = false;

  constructor(
    private readonly print: (line: string) => void,
    private readonly only: readonly MessageClass[] | undefined,
  ) {}

  sendStarted(send: Send, message: object, cause: Step | undefined, before: Step | undefined): void {
    const { verb, name, channel, source, after } = send;
    const label = [`${verb} ${name}`];
    if (channel !== undefined) label.push(`on ${channel}`);
    if (source !== undefined) label.push(`from ${source}`);
    if (after !== undefined) label.push(`after ${after}`);
    const above = cause && this.lines.get(cause);
    const hidden = this.only?.every((type) => !(message instanceof type)) ?? false;
    const earlier = above ?? (before && this.lines.get(before));
    this.add(send, send.flow, label.join(' '), above, earlier?.chain, hidden, earlier);
  }

  callStarted(call: Call, send: Send): void {
    const above = this.lines.get(send)!;
    const chain = extend(above.chain, `${send.name} → ${call.name}`);
    const label = [call.name];
    if (call.attempt !== undefined && call.attempt > 1) label.push(`(attempt ${call.attempt})`);
    if (chain.round > 1) label.push(`(round ${chain.round})`);
    this.add(call, send.flow, label.join(' '), above, chain, above.hidden);
    const warning = this.starvation.check(above.origin, chain);
    if (warning) this.waiting.add(`#${send.flow} ${warning}`);
  }

  ended(step: Step): void {
    this.queue(this.lines.get(step)!);
  }

  idle(): void {
    if (this.printing) return;
    this.printing = true;
    try {
      for (const line of this.waiting) if (!this.closed) this.print(plain(this.textOf(line)));
    } catch (error) {
      this.closed = true;
      console.error('The "print" option of trace threw, so the trace prints no more.', error);
    } finally {
      this.waiting.clear();
      this.printing = false;
    }
  }

  close(): void {
    this.idle();
    this.closed = true;
  }

  private say(text: string): void {
    this.waiting.add(text);
    this.idle();
  }

  private add(
    step: Step,
    flow: number,
    label: string,
    above: Line | undefined,
    chain: Chain | undefined,
    hidden: boolean,
    earlier = above,
  ): void {
    const parent = above?.hidden === false ? { id: above.step.id, name: above.step.name } : above?.parent;
    const depth = above ? above.depth + Number(!above.hidden) : 0;
    const muted = this.printing || !!earlier?.muted;
    const line = { step, flow, origin: earlier?.origin ?? flow, label, depth, parent, chain, hidden, muted };
    this.lines.set(step, line);
    this.queue(line);
  }

  private queue(line: Line): void {
    if (line.hidden || line.muted || (this.starvation.isStarving(line.origin) && !line.step.error)) return;
    this.waiting.add(line);
    if (this.waiting.size >= MAX_WAITING) this.idle();
  }

  private textOf(line: Line | string): string {
    if (typeof line === 'string') return line;
    const { step, flow, label, parent } = line;
    const depth = Math.min(line.depth, MAX_INDENT);
    // After an `await`, other lines may stand between this one and its cause.
    const isApart = parent && this.above[Math.min(line.depth - 1, MAX_INDENT)] !== parent.id;
    if (isApart) this.above.length = 0;
    this.above.length = depth;
    this.above[depth] = step.id;
    return `#${flow} ${'  '.repeat(depth)}${label}${isApart ? ` ← ${parent.name}` : ''} ${outcomeOf(step)}`;
  }
}
