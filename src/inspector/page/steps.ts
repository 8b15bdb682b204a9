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
    below.get(cause)?.map((send) => ({ step: send, send, depth })) ?? [];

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

export const OUTCOMES: Record<Outcome, { tone: Tone; meaning?: string }> = {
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

export const timeOf = ({ start, end }: Step, now: number): number => Math.max(0, (end ?? now) - start);

export const counted = (count: number, noun: string): string =>
  `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;

const CLOCK = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });
export const clockOf = (date: number): string => CLOCK.format(date);
