// How a flow's sends and calls are ordered, named and coloured.
import type { Tone } from '../../ui/index.js';
import { formatCount } from '../format.js';
import type { Call, Outcome, Send, Step } from '../model.js';
import type { Flow } from './flows.js';

export interface Row {
  readonly step: Step;
  readonly send: Send;
  /** Set on a call's row. */
  readonly call?: Call;
  readonly depth: number;
  /** Set on a send whose own cause is not kept, so that it is drawn higher up. */
  readonly isAdrift?: boolean;
}

const latestFirst = (a: Row, b: Row): number => b.step.id - a.step.id;

/** Each send, then its calls, each followed by the sends that it made. Without recursion, since a loop is one deep flow. */
export function rowsOf({ sends }: Flow): Row[] {
  const below = new Map<number | undefined, Send[]>();
  for (const send of sends.values()) {
    const parent = sends.get(send.causeSend ?? 0);
    const cause = parent?.calls.some(({ id }) => id === send.causeCall) ? send.causeCall : parent?.id;
    if (below.has(cause)) below.get(cause)!.push(send);
    else below.set(cause, [send]);
  }
  const sendsOf = (cause: number | undefined, depth: number): Row[] =>
    below
      .get(cause)
      ?.map((send) => ({ step: send, send, depth, isAdrift: cause !== (send.causeCall ?? send.causeSend) })) ?? [];

  const rows: Row[] = [];
  const left = sendsOf(undefined, 0).sort(latestFirst);
  for (let row = left.pop(); row; row = left.pop()) {
    rows.push(row);
    const { send } = row;
    const depth = row.depth + 1;
    const calls = row.call ? [] : send.calls.map((call) => ({ step: call, send, call, depth }));
    for (const next of [...calls, ...sendsOf(row.step.id, depth)].sort(latestFirst)) left.push(next);
  }
  return rows;
}

export function toneOf({ verb }: Send): Tone {
  return verb.startsWith('request') ? 'command' : verb === 'collect' ? 'survey' : 'event';
}

/** A badge of a step, and what it means. */
export interface Note {
  readonly text: string;
  readonly tone?: Tone;
  readonly meaning?: string;
}

const OUTCOMES: Record<Outcome, Omit<Note, 'text'>> = {
  ok: { tone: 'ok' },
  failed: { tone: 'error' },
  running: { tone: 'plain' },
  aborted: { tone: 'plain', meaning: 'Its signal aborted, and it gave up.' },
  unheard: {
    tone: 'warning',
    meaning: 'Nobody was subscribed. Check that the handler’s class is listed or resolved, and on the same channel.',
  },
  undelivered: { tone: 'warning', meaning: 'Its bus was disposed while it was waiting.' },
  discarded: { tone: 'plain', meaning: 'A suspension threw it away.' },
  stopped: { tone: 'plain', meaning: 'A middleware did not pass it on.' },
};

const STORAGE: Record<NonNullable<Send['storage']>, Note> = {
  staged: { text: 'not stored yet', meaning: 'It waits for its transaction to commit, or for the database.' },
  stored: { text: 'stored', meaning: 'The outbox has stored it. Only the durable calls of this process are shown.' },
  withdrawn: {
    text: 'rolled back',
    tone: 'warning',
    meaning: 'It was taken back or not stored, so no durable handler gets it.',
  },
};
const RETRIED: Note = { text: 'retried', meaning: 'Its handler was called again.' };
const CAUGHT: Note = { text: 'caught', meaning: 'A handler or middleware above it did not pass this error on.' };
const GUESSED: Note = {
  text: 'guessed',
  tone: 'warning',
  meaning: 'Several sends have this class and id, so another may have stored its event.',
};
const REPORT: Note = {
  text: 'report',
  meaning: 'This failure was reported under that name. It is no call of a handler.',
};
const ADRIFT: Note = { text: 'cause not kept', meaning: 'The call that sent it is not kept.' };

export function notesOn({ step, send, call, isAdrift }: Row, { summary }: Flow): Note[] {
  const { outcome } = step;
  // While the flow runs, the error may still be on its way up.
  const isCaught = step.error && !summary.running && !summary.failures.passed.has(step.id);
  const fate = call?.retried ? RETRIED : isCaught && CAUGHT;
  return [
    (call?.attempt ?? 1) > 1 && { text: `attempt ${call!.attempt}` },
    outcome !== 'ok' && { text: outcome, ...OUTCOMES[outcome], ...(fate && { tone: 'plain' as const }) },
    fate,
    call?.warning !== undefined && { text: 'stalled', tone: 'warning' as const, meaning: call.warning },
    call?.isReport && REPORT,
    call?.guessed && GUESSED,
    !call && send.storage && STORAGE[send.storage],
    isAdrift && ADRIFT,
    !call && send.omitted > 0 && { text: `+${counted(send.omitted, 'call')}` },
  ].filter((note) => !!note);
}

export const timeOf = ({ start, end }: Step, now: number): number => Math.max(0, (end ?? now) - start);

export const counted = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

const CLOCK = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });
const DATE = new Intl.DateTimeFormat('en', { dateStyle: 'medium', timeStyle: 'medium', hourCycle: 'h23' });
export const dateOf = (date: number): string => DATE.format(date);
export const clockOf = (date: number): string => CLOCK.format(date);
