// The page's copy of the history, grouped into flows.
import { errorsIn } from '../format.js';
import type { Changes, Send, Status, Step } from '../model.js';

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
  /** The failure that came first, and so most likely led to the others. */
  readonly failure: Step | undefined;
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
  let failure: Step | undefined;
  function see(step: Step): void {
    end = Math.max(end, step.end ?? step.start);
    running ||= step.end === undefined;
    if (step.error && (!failure || step.end! < failure.end!)) failure = step;
  }
  for (const send of sends) {
    calls += send.calls.length + send.omitted;
    for (const call of send.calls) {
      see(call);
      reportedSlow ||= call.slow;
      if (call.end === undefined) runningSince = Math.min(runningSince ?? Infinity, call.start);
      else longestCall = Math.max(longestCall, call.end - call.start);
    }
    see(send);
  }
  const unheard = sends.find(isUnheard);
  const first = sends.reduce((earliest, send) => (send.start < earliest.start ? send : earliest));
  return { first, calls, end, runningSince, running, longestCall, reportedSlow, failure, unheard };
}

function textOf({ id, sends }: Flow): string {
  const texts = [`#${id}`];
  function add(text: string | undefined): void {
    if (text !== undefined) texts.push(text);
  }
  function addStep({ name, outcome, error }: Step): void {
    add(name);
    if (outcome !== 'ok') add(outcome);
    add(error?.title);
    for (const [cause] of error ? errorsIn(error.stack).slice(1) : []) add(cause);
  }
  for (const send of sends.values()) {
    addStep(send);
    send.calls.forEach(addStep);
    [send.channel, send.source, send.messageId, send.payload, send.metadata, send.reply].forEach(add);
  }
  return texts.join('\n');
}

export class Flows {
  status: Status = { run: '', version: 0, now: 0, epoch: 0, oldest: 0, payloads: false, disposed: false };
  /** The newest first. */
  list: Flow[] = [];
  sends = 0;
  private readonly byId = new Map<number, Flow>();

  has(flow: Flow): boolean {
    return this.byId.get(flow.id) === flow;
  }

  /** Says whether anything is different. `pinned` is the flow that is open. */
  apply({ status, sends }: Changes, pinned: Flow | undefined): boolean {
    const isNewRun = status.run !== this.status.run;
    const hasEnded = status.disposed !== this.status.disposed;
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
