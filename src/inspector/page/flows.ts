// The page's copy of the history, grouped into flows.
import type { Changes, Send, Status, Step } from '../model.js';
import { type Failures, failuresOf } from './failures.js';

/** The flow that is open stays whole while the application forgets it, up to this many sends. */
const PINNED_SENDS = 10_000;

export interface Summary {
  readonly first: Send;
  readonly calls: number;
  readonly end: number;
  /** The start of the oldest call that is still running. */
  readonly runningSince: number | undefined;
  readonly running: boolean;
  readonly longestCall: number;
  readonly reportedSlow: boolean;
  readonly failures: Failures;
  readonly rolledBack: Send | undefined;
  readonly unheard: Send | undefined;
}

export const isUnheard = ({ outcome }: Step): boolean => outcome === 'unheard' || outcome === 'undelivered';

export class Flow {
  readonly sends = new Map<number, Send>();
  /** The lowest position in `sends`. */
  oldest = 0;
  summary!: Summary;
  /** All that a search looks at. */
  text = '';

  constructor(readonly id: number) {}

  /** Done as the sends arrive, so that a keystroke has only one text for each flow to read. */
  refresh(): void {
    const sends = [...this.sends.values()];
    this.oldest = sends.reduce((lowest, { position }) => Math.min(lowest, position), Infinity);
    this.summary = summarise(sends);
    this.text = textOf(this);
  }

  isSlow(slowMs: number, now: number): boolean {
    const { reportedSlow, longestCall, runningSince = now } = this.summary;
    return reportedSlow || longestCall >= slowMs || now - runningSince >= slowMs;
  }
}

function summarise(sends: Send[]): Summary {
  let [calls, end, longestCall, running, reportedSlow] = [0, 0, 0, false, false];
  let runningSince: number | undefined;
  function see(step: Step): void {
    end = Math.max(end, step.end ?? step.start);
    running ||= step.end === undefined;
  }
  for (const send of sends) {
    calls += send.calls.length + send.omitted;
    for (const call of send.calls) {
      see(call);
      if (call.isReport) calls--;
      reportedSlow ||= !!call.slow;
      if (call.end === undefined) runningSince = Math.min(runningSince ?? Infinity, call.start);
      else longestCall = Math.max(longestCall, call.end - call.start);
    }
    see(send);
  }
  const unheard = sends.find(isUnheard);
  const rolledBack = sends.find(({ storage }) => storage === 'withdrawn');
  const failures = failuresOf(sends);
  const first = sends.reduce((earliest, send) => (send.start < earliest.start ? send : earliest));
  return { first, calls, end, runningSince, running, longestCall, reportedSlow, failures, rolledBack, unheard };
}

function textOf({ id, sends }: Flow): string {
  const texts = [`#${id}`];
  function add(text: string | undefined): void {
    if (text !== undefined) texts.push(text);
  }
  function addStep({ name, outcome, error }: Step): void {
    add(name);
    if (outcome !== 'ok') add(outcome);
    for (const { message, fields, hidden, stack } of error?.parts ?? []) [message, fields, hidden, stack].forEach(add);
  }
  for (const send of sends.values()) {
    addStep(send);
    send.calls.forEach(addStep);
    if (send.storage === 'withdrawn') add('rolled back');
    [send.channel, send.source, send.messageId, send.payload, send.metadata, send.reply].forEach(add);
  }
  return texts.join('\n');
}

export class Flows {
  status: Status = {
    run: '',
    version: 0,
    now: 0,
    epoch: 0,
    oldest: 0,
    added: 0,
    started: 0,
    payloads: false,
    disposed: false,
  };
  /** The newest first. */
  list: Flow[] = [];
  sends = 0;
  /** What the user has yet to be told of: the flows that went with a restart, and the sends that were never read. */
  losses: { flows?: number; sends?: number } = {};
  private readonly byId = new Map<number, Flow>();

  /** A flow's number alone would name another flow after a restart. */
  keyOf({ id }: Flow): string {
    return `${this.status.run}-${id}`;
  }

  find(key: string): Flow | undefined {
    const [run, id] = key.split('-');
    return run === this.status.run ? this.byId.get(Number(id)) : undefined;
  }

  /** Says whether anything is different. `pinned` is the flow that is open. */
  apply({ status, sends }: Changes, pinned: Flow | undefined): boolean {
    const isNewRun = status.run !== this.status.run;
    const hasEnded = status.disposed !== this.status.disposed;
    const missed = status.oldest - this.status.added;
    if (isNewRun && this.status.run) this.losses = { flows: this.list.length };
    else if (!isNewRun && missed > 0) this.losses = { ...this.losses, sends: (this.losses.sends ?? 0) + missed };
    this.status = status;
    if (!isNewRun && sends.length === 0) return hasEnded || this.list.some(({ summary }) => summary.running);
    if (isNewRun) this.byId.clear();
    const changed = new Set<Flow>();
    for (const send of sends) {
      const flow = this.byId.get(send.flow) ?? new Flow(send.flow);
      this.byId.set(flow.id, flow);
      flow.sends.set(send.id, send);
      changed.add(flow);
    }
    this.sends = 0;
    for (const flow of this.byId.values()) {
      const spared = flow === pinned ? PINNED_SENDS : 0;
      if (flow.oldest < status.oldest && flow.sends.size > spared) {
        for (const { id, position } of flow.sends.values()) {
          if (position < status.oldest && flow.sends.size > spared) flow.sends.delete(id);
        }
        changed.add(flow);
      }
      this.sends += flow.sends.size;
    }
    for (const flow of changed) {
      if (flow.sends.size > 0) flow.refresh();
      else this.byId.delete(flow.id);
    }
    this.list = [...this.byId.values()].sort((a, b) => b.id - a.id);
    return true;
  }
}
