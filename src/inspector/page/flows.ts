// The page's copy of the history, grouped into flows.
import type { Changes, Send, Status, Step } from '../model.js';

/** The flow that is open stays whole while the application forgets it, up to this many sends. */
const PINNED_SENDS = 1000;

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
  private summarised: Summary | undefined = undefined;
  private words: readonly RegExp[] | undefined = undefined;
  private found = false;

  constructor(readonly id: number) {}

  get summary(): Summary {
    return (this.summarised ??= summarise([...this.sends.values()]));
  }

  /** The answer is kept for these very words, so that only the flows that have changed are searched again. */
  matches(words: readonly RegExp[]): boolean {
    if (words !== this.words) this.found = words.every((word) => mentions(this, word));
    this.words = words;
    return this.found;
  }

  changed(): void {
    this.summarised = this.words = undefined;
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

function mentions({ id, sends }: Flow, word: RegExp): boolean {
  const has = (text: string | undefined): boolean => text !== undefined && word.test(text);
  const inStep = ({ name, outcome, error }: Step): boolean =>
    has(name) || (outcome !== 'ok' && has(outcome)) || has(error?.title);
  for (const send of sends.values()) {
    if (inStep(send) || send.calls.some(inStep)) return true;
    if ([send.channel, send.source, send.messageId, send.payload, send.metadata, send.reply].some(has)) return true;
  }
  return has(`#${id}`);
}

export class Flows {
  status: Status = { run: '', version: 0, now: 0, epoch: 0, oldest: 0, payloads: false };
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
    this.status = status;
    if (!isNewRun && sends.length === 0) return this.list.some(({ summary }) => summary.running);
    if (isNewRun) this.byId.clear();
    for (const send of sends) {
      const flow = this.byId.get(send.flow) ?? new Flow(send.flow);
      this.byId.set(flow.id, flow);
      flow.sends.set(send.id, send);
      flow.changed();
    }
    this.sends = 0;
    for (const flow of this.byId.values()) {
      for (const id of flow.sends.keys()) {
        if (id >= status.oldest || (flow === pinned && flow.sends.size <= PINNED_SENDS)) break;
        flow.sends.delete(id);
        flow.changed();
      }
      if (flow.sends.size === 0) this.byId.delete(flow.id);
      this.sends += flow.sends.size;
    }
    this.list = [...this.byId.values()].sort((a, b) => b.id - a.id);
    return true;
  }
}
