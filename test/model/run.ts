import fc from 'fast-check';
import type { EventAggregator } from 'tsyringe-event-aggregator';
import { turn } from '../support/async.js';
import { rootOf, scopeOf } from '../support/bus.js';
import { interpret } from './interpret.js';
import { PARENTS, programs } from './programs.js';
import { World } from './reference-world.js';
import { ReferenceBus } from './reference.js';

const MAX_DEPTH = 3;

export const numRuns = Number(process.env.MODEL_PROGRAMS ?? 1000);
export const seed = Number(process.env.MODEL_SEED ?? 1);
/** A time limit for a test that runs that many programs. */
export const timeLimitMs = 60_000 + numRuns * 20;

/** The hooks of the middleware that an instrument adds. The model gets the same, since they shift microtasks. */
type Hooks = { send?: boolean; deliver?: boolean };

function busesOf(containers: boolean) {
  const scopes: ReturnType<typeof rootOf>[] = [];
  for (const parent of PARENTS) {
    if (parent === undefined) scopes.push(rootOf({ maxDepth: MAX_DEPTH }));
    else if (containers) scopes.push(scopeOf(scopes[parent].container));
    else scopes.push({ ...scopes[parent], bus: scopes[parent].bus.createScope() });
  }
  return scopes.map(({ bus }) => bus);
}

function modelsOf({ send, deliver }: Hooks) {
  const world = new World(MAX_DEPTH);
  const models: ReferenceBus[] = [];
  for (const parent of PARENTS) models.push(new ReferenceBus(world, models[parent!]));
  const pass = (_: unknown, next: () => unknown) => next();
  models[0].use({ send: send && pass, deliver: deliver && pass }, {});
  return models;
}

/**
 * Runs random programs on the bus and on the reference model, and rejects with the smallest on which they differ. Gives
 * the mean length of their logs. `instrument` gets each root bus first, and may give what to call after the program.
 */
export async function compareWithModel(instrument?: (root: EventAggregator) => (() => void) | void, hooks: Hooks = {}) {
  let lines = 0;
  const property = fc.asyncProperty(programs, async ({ containers, steps }) => {
    const buses = busesOf(containers);
    const finish = instrument?.(buses[0]);
    await turn();
    const actual = await interpret(steps, buses);
    const expected = await interpret(steps, modelsOf(hooks));
    if (actual.join('\n') !== expected.join('\n')) expect(actual).toEqual(expected);
    finish?.();
    lines += actual.length;
  });

  const [{ now }, { stackTraceLimit }] = [Date, Error];
  // The queue pauses by the clock, which would make the order of two programs' steps differ. Not a spy, which would
  // remember every call. Stacks would take most of the time.
  Date.now = () => 0;
  Error.stackTraceLimit = 0;
  try {
    await fc.assert(property, { numRuns, seed, includeErrorInReport: true });
  } finally {
    Date.now = now;
    Error.stackTraceLimit = stackTraceLimit;
  }
  return lines / numRuns;
}
