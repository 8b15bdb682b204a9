import { OBJECT_KEY } from '../scan/classes.js';
import { type ClassFact, type Endpoint, type Facts, NO_CHANNEL } from '../scan/facts.js';
import { findCycles } from './cycles.js';
import { duplicateDurableNames, duplicateHandlers } from './duplicates.js';
import { byPlace, compareText, groupBy, type Handler, mayMeet, type Message, type Problem } from './model.js';
import { listed, problem } from './problem.js';

type Known = Message & { readonly type: ClassFact };

/** Errors first. What the source leaves open is never an error, so that a failed check can be trusted. */
export function findProblems(messages: readonly Message[], facts: Facts): Problem[] {
  const known = messages.filter((message): message is Known => !!message.type && !message.type.ignored);
  const commands = known.filter(({ kind }) => kind === 'command');
  const local = known.filter(({ type }) => type.remote === undefined && !type.notice && type.key !== OBJECT_KEY);
  const events = local.filter(({ kind }) => kind !== 'command');
  const blindHandlers = messages.find(({ type }) => !type)?.handlers ?? [];
  const blindHandle = blindHandlers.find(({ verb, idle }) => /handle$/i.test(verb) && !idle);
  return [
    ...local.filter(({ kind }) => kind === 'command').flatMap((command) => noHandler(command, blindHandle)),
    ...commands.flatMap((command) => duplicateHandlers(command, facts)),
    ...duplicateDurableNames(messages),
    ...unusedSubscribers(messages, facts),
    ...neverSent(events, facts),
    ...events.flatMap((event) => neverHeard(event, facts)),
    ...cycles(messages, facts),
    ...messages.flatMap(unknownClasses),
    ...facts.syntaxErrors.map((fault) =>
      problem('syntax-error', fault, [], `A syntax error may hide part of this file from the map: ${fault.text}`),
    ),
  ].sort((a, b) => compareText(a.severity, b.severity) || byPlace(a, b));
}

/** For each channel, the first send that reaches none of these handlers, and the words for that channel. */
function unmet(message: Message, handlers: readonly Handler[]): { send: Endpoint; where: string }[] {
  const lost = message.senders.filter(
    // A subclass may have handlers of its own.
    (send) => !send.ignored && (send.exact || !message.isBase) && !handlers.some((handler) => mayMeet(send, handler)),
  );
  return [...groupBy(lost, ({ channel }) => (handlers.length > 0 ? channel : '')).values()].map(([send]) => ({
    send,
    where:
      handlers.length === 0 ? '' : send.channel === NO_CHANNEL ? ' without a channel' : ` on channel ${send.channel}`,
  }));
}

function noHandler(command: Known, blind: Handler | undefined): Problem[] {
  return unmet(command, command.handlers).map(({ send, where }) => {
    const cause = `${command.name} is sent by ${send.name}, but has no handler${where}`;
    const doubt = command.type.external ? 'the package that declares it has one' : blind && `it is ${listed([blind])}`;
    return doubt
      ? { ...problem('no-handler', send, [command], `${cause}, unless ${doubt}.`), severity: 'warning' }
      : problem('no-handler', send, [command], `${cause}. Add one with @Handle(${command.name}) or handle().`);
  });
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

function neverSent(events: readonly Known[], { sends, classes, constructed }: Facts): Problem[] {
  const loose = new Set(sends.filter(({ exact, type }) => !exact || !type).map(({ type }) => type));
  // An event that is built somewhere may be what a send of its base class, or of an unknown class, carries.
  const carried = [...classes.values()].filter(
    ({ key, ancestors }) => constructed.has(key) && (loose.has(undefined) || ancestors.some((base) => loose.has(base))),
  );
  const remote = [...classes.values()].filter((type) => type.remote !== undefined);
  const sent = new Set(
    [...sends.flatMap(({ type }) => type ?? []), ...carried, ...remote].flatMap((type) => [type, ...type.ancestors]),
  );
  return events.flatMap((event) => {
    const own = event.handlers.filter(({ via, ignored }) => !via && !ignored);
    if (sent.has(event.type) || own.length === 0) return [];
    return problem('never-sent', own[0], [event], `${event.name} is never sent, so ${own[0].name} never hears it.`);
  });
}

function neverHeard(event: Known, { polled }: Facts): Problem[] {
  if ([event.type, ...event.type.ancestors].some((type) => polled.has(type))) return [];
  // As on the bus, a subscriber of Object does not make an event heard.
  const handlers = event.handlers.filter(({ type }) => type?.key !== OBJECT_KEY);
  return unmet(event, handlers).map(({ send, where }) =>
    problem(
      'never-heard',
      send,
      [event],
      `${event.name} is never heard: ${send.name} sends it, but nothing subscribes${where}.`,
    ),
  );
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
