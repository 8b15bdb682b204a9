import { OBJECT_KEY } from '../scan/classes.js';
import type { Endpoint, Facts } from '../scan/facts.js';
import { findCycles } from './cycles.js';
import { duplicateDurableNames, duplicateHandlers } from './duplicates.js';
import { byPlace, compareText, groupBy, type Message, type Problem } from './model.js';
import { type Known, neverHeard, neverSent, noHandler } from './missing-ends.js';
import { problem } from './problem.js';
import type { Carriers } from './reach.js';

/** Errors first. What the source leaves open is never an error, so that a failed check can be trusted. */
export function findProblems(messages: readonly Message[], facts: Facts, carriersOf: Carriers): Problem[] {
  const known = messages.filter((message): message is Known => !!message.type && !message.type.ignored);
  const commands = known.filter(({ kind }) => kind === 'command');
  const local = known.filter(({ type }) => type.remote === undefined && !type.sentBy && type.key !== OBJECT_KEY);
  const events = local.filter(({ kind }) => kind !== 'command');
  const blindHandlers = messages.find(({ type }) => !type)?.handlers ?? [];
  const blindHandle = blindHandlers.find(({ verb, idle }) => /handle$/i.test(verb) && !idle);
  return [
    ...local.filter(({ kind }) => kind === 'command').flatMap((command) => noHandler(command, blindHandle)),
    ...commands.flatMap((command) => duplicateHandlers(command, facts)),
    ...duplicateDurableNames(messages),
    ...unusedSubscribers(messages, facts),
    ...events.flatMap((event) => neverSent(event, carriersOf(event.type))),
    ...events.flatMap(neverHeard),
    ...cycles(messages, facts),
    ...messages.flatMap(unknownClasses),
    ...facts.syntaxErrors.map((fault) =>
      problem('syntax-error', fault, [], `A syntax error may hide part of this file from the map: ${fault.text}`),
    ),
  ].sort((a, b) => compareText(a.severity, b.severity) || byPlace(a, b));
}

function unusedSubscribers(messages: readonly Message[], { used }: Facts): Problem[] {
  const entries = messages.flatMap((message) =>
    message.handlers.filter(({ via }) => !via).map((handler) => ({ message, handler })),
  );
  return [...groupBy(entries, ({ handler }) => handler.member?.owner)].flatMap(([owner, group]) => {
    if (!owner || owner.ignored || used.has(owner.key)) return [];
    const fix = owner.abstract ? 'Extend it, or remove it.' : 'Add it to `subscribers` in registerEventAggregator().';
    const text = `Nothing refers to ${owner.name}, so its handlers never run. ${fix}`;
    const concerned = [...new Set(group.map(({ message }) => message))];
    return problem(
      'unused-subscriber',
      owner,
      concerned,
      text,
      group.map(({ handler }) => handler),
    );
  });
}

function cycles(messages: readonly Message[], facts: Facts): Problem[] {
  return findCycles(messages, facts).map((steps) => {
    const path = steps.flatMap(({ message, handler }, index) => {
      const { send } = steps[(index + 1) % steps.length];
      return [message.name, handler.name, ...(send.routine === handler.routine ? [] : [send.name])];
    });
    const [{ message, send }] = steps;
    const late = steps.find(({ afterAwait }) => afterAwait);
    const what = steps.length === 1 ? `its own ${message.kind}` : 'the next message';
    const danger = late ? ` ${late.handler.name} sends ${what} after an await, so maxDepth does not stop it.` : '';
    const text = `${message.name} is in a cycle: ${[...path, message.name].join(' → ')}.${danger} Make sure that it ends.`;
    return problem(
      'cycle',
      send,
      steps.map((step) => step.message),
      text,
      steps.map((step) => step.handler),
    );
  });
}

function unknownClasses(message: Message): Problem[] {
  const report = (endpoints: readonly Endpoint[], does: string): Problem[] =>
    endpoints
      .filter(({ ignored }) => !ignored)
      .map((it) => {
        const clue = it.type ? `it is ${it.type.name} or a subclass` : `its type is ${it.typeText}`;
        return problem(
          'unknown-class',
          it,
          [message],
          `${it.name} ${does} a message whose class is unknown: ${clue}.`,
          [it],
        );
      });
  if (!message.type) return [...report(message.senders, 'sends'), ...report(message.handlers, 'subscribes to')];
  return message.isBase && !message.type.ignored
    ? report(
        message.senders.filter(({ exact }) => !exact),
        'sends',
      )
    : [];
}
