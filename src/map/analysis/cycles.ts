import type { Facts, SendFact } from '../scan/facts.js';
import { groupBy, type Handler, mayMeet, type Message } from './model.js';

/** A send of a message, and the handler through which it leads to the next step. */
export interface Step {
  readonly message: Message;
  readonly send: SendFact;
  readonly handler: Handler;
  /** Whether the handler makes the next send on a new stack, where the bus no longer counts the depth. */
  readonly afterAwait: boolean;
}

/** For each send, the sends that its handlers make, and the step that leads to each. */
type Successors = Map<SendFact, Map<SendFact, Step>>;

/** Each handler that sends its own message, and then a shortest cycle through each message that none shows yet. */
export function findCycles(messages: readonly Message[], facts: Facts): Step[][] {
  const successors = linkSends(messages, facts);
  dropDeadEnds(successors);
  const loops = [...successors].flatMap(([send, next]) => next.get(send) ?? []);
  const ownLoops = [...groupBy(loops, ({ handler }) => handler).values()].map((steps) => [
    steps.find(({ afterAwait }) => afterAwait) ?? steps[0],
  ]);
  const shown = new Set(loops.map(({ message }) => message));
  const longer = messages.flatMap((message) => {
    for (const send of shown.has(message) ? [] : message.senders) {
      const cycle = shortestCycle(send, successors);
      if (!cycle) continue;
      for (const step of cycle) shown.add(step.message);
      return [cycle];
    }
    return [];
  });
  return [...ownLoops, ...longer];
}

function linkSends(messages: readonly Message[], { calls, callsAfterAwait }: Facts): Successors {
  const known = messages.filter(({ type }) => type && !type.ignored);
  const sends = known.flatMap(({ senders }) => senders).filter(({ ignored }) => !ignored);
  const sendsIn = groupBy(sends, ({ routine }) => routine);
  const reach = new Map<string, SendFact[]>();
  /** The sends in a routine, and in all that it calls. */
  const sendsFrom = (start: string): SendFact[] => {
    if (!reach.has(start)) {
      const routines = new Set([start]);
      for (const routine of routines) for (const callee of calls.get(routine) ?? []) routines.add(callee);
      reach.set(
        start,
        [...routines].flatMap((routine) => sendsIn.get(routine) ?? []),
      );
    }
    return reach.get(start)!;
  };

  const successors: Successors = new Map();
  for (const message of known) {
    for (const send of message.senders) {
      const next = new Map<SendFact, Step>();
      for (const handler of message.handlers) {
        if (!handler.repeats || handler.ignored || !mayMeet(send, handler)) continue;
        const late = new Set([...(callsAfterAwait.get(handler.routine) ?? [])].flatMap(sendsFrom));
        for (const made of sendsFrom(handler.routine)) {
          // The queue and the outbox break the stack anyway, and let timers and I/O run.
          const direct = !['enqueue', 'publishLater', 'publishEvery'].includes(made.verb) && !handler.durable;
          next.set(made, { message, send, handler, afterAwait: direct && (made.afterAwait || late.has(made)) });
        }
      }
      successors.set(send, next);
    }
  }
  return successors;
}

/** Removes the sends that lead to no cycle, so that a project without one is searched in linear time. */
function dropDeadEnds(successors: Successors): void {
  const links = [...successors].flatMap(([from, next]) => [...next.keys()].map((to) => ({ from, to })));
  const linksTo = groupBy(links, ({ to }) => to);
  const dead = [...successors].filter(([, next]) => next.size === 0).map(([send]) => send);
  for (const send of dead) {
    for (const { from } of linksTo.get(send) ?? []) {
      const next = successors.get(from)!;
      next.delete(send);
      if (next.size === 0) dead.push(from);
    }
  }
}

function shortestCycle(start: SendFact, successors: Successors): Step[] | undefined {
  const reachedBy = new Map<SendFact, Step>();
  const queue = [start];
  for (const send of queue) {
    for (const [next, step] of successors.get(send) ?? []) {
      if (next === start) {
        const cycle = [step];
        while (cycle[0].send !== start) cycle.unshift(reachedBy.get(cycle[0].send)!);
        return cycle;
      }
      if (reachedBy.has(next)) continue;
      reachedBy.set(next, step);
      queue.push(next);
    }
  }
  return undefined;
}
