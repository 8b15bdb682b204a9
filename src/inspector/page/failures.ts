// Tells the failure of a flow from the errors that its handlers caught or retried.
import type { ErrorText, Send, Step } from '../model.js';

export interface Failures {
  /** The step that threw the first error that nobody caught. */
  readonly first: Step | undefined;
  /** The ids of the steps that an uncaught error has passed through. */
  readonly passed: ReadonlySet<number>;
}

const NONE: Failures = { first: undefined, passed: new Set() };

/** Whether `outer` is that error, or has it among its causes. */
function holds(outer: ErrorText, { parts: [own] }: ErrorText): boolean {
  return outer.parts.some(({ id, message }) => id === own.id && (id !== 0 || message === own.message));
}

function isSame(a: ErrorText, b: ErrorText): boolean {
  return holds({ ...a, parts: a.parts.slice(0, 1) }, b);
}

export function failuresOf(sends: readonly Send[]): Failures {
  if (!sends.some(({ uncaught, calls }) => uncaught ?? calls.some((call) => call.uncaught))) return NONE;
  /** The failed steps directly below each step. */
  const below = new Map<number | undefined, Step[]>();
  const uncaught: Step[] = [];
  function add(step: Step, above: number | undefined): void {
    if (!step.error) return;
    if (step.uncaught) uncaught.push(step);
    else below.set(above, [...(below.get(above) ?? []), step]);
  }
  for (const send of sends) {
    add(send, send.causeCall ?? send.causeSend);
    for (const call of send.calls) if (!call.retried) add(call, send.id);
  }
  const sourcesOf = ({ id, error }: Step): Step[] => below.get(id)?.filter((it) => holds(error!, it.error!)) ?? [];

  const passed = new Set(uncaught);
  for (const step of passed) for (const source of sourcesOf(step)) passed.add(source);

  // Down to where it was thrown. The bus's own wrapper says nothing new, but a handler's does.
  let first = uncaught.reduce((a, b) => (b.end! < a.end! ? b : a));
  for (;;) {
    const { error } = first;
    const sources = sourcesOf(first).sort((a, b) => a.end! - b.end!);
    const isWrapper = 'verb' in first && error!.title.startsWith('PublishError');
    const source = isWrapper ? sources[0] : sources.findLast((it) => isSame(error!, it.error!));
    if (!source) return { first, passed: new Set([...passed].map(({ id }) => id)) };
    first = source;
  }
}
