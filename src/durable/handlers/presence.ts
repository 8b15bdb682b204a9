// What the live processes of an outbox tell each other, and what that says of a queue that does not move.
import type { Interest, Overdue, Queries } from '../stores/contract.js';
import type { Destination } from './routes.js';

/** A queue whose rows a process runs. */
export interface Running extends Pick<Interest, 'queue' | 'types'> {
  /** Why it makes no progress there. */
  readonly stall?: string;
}

export interface Presence {
  readonly id: string;
  readonly has: readonly Destination[];
  readonly runs: readonly Running[];
}

/** The live processes. What this one would say now stands for what it last said. */
export async function livingProcesses(queries: Queries, self?: Presence): Promise<Presence[]> {
  const others = (await queries.processes()).filter(({ id }) => id !== self?.id);
  return [...others.map(({ state }) => JSON.parse(state) as Presence), ...(self ? [self] : [])];
}

/** Why no live process can take this row, if none can. */
export function whyUntaken({ queue, type, lacks }: Overdue, processes: readonly Presence[]): string | undefined {
  const runners = processes.flatMap(({ runs }) => runs).filter((each) => each.queue === queue);
  if (!runners.length)
    return 'no live process runs it. Start one that has it, without `consume: false`, or retire it if it is gone for good.';
  const isRead = type === null || runners.some(({ types }) => types?.includes(type) ?? true);
  if (!isRead)
    return `no live process takes '${type}' for it. Keep that class in its list, or in \`types\`, until those rows are gone.`;
  return lacks === null
    ? undefined
    : `an event holds a '${lacks}', and no process that knows that class has taken it. List the class in \`types\`.`;
}

/** Which of these queues a live process has, and which have made no progress for a lease. It needs only the database. */
export async function surveyQueues(
  queries: Queries,
  queues: readonly string[],
  leaseMs: number,
  self?: Presence,
): Promise<{ known: Set<string>; stalled: Set<string> }> {
  const processes = await livingProcesses(queries, self);
  const untaken = (await queries.overdue(queues)).filter((row) => row.ms > leaseMs && whyUntaken(row, processes));
  const stuck = processes.flatMap(({ runs }) => runs.filter(({ stall }) => stall));
  return {
    known: new Set(processes.flatMap(({ has, runs }) => [...has, ...runs]).map(({ queue }) => queue)),
    stalled: new Set([...untaken, ...stuck].map(({ queue }) => queue)),
  };
}
