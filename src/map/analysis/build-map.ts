import { OBJECT_KEY } from '../scan/classes.js';
import {
  ANY_CHANNEL,
  type ClassFact,
  COMPUTED_CHANNEL,
  type Endpoint,
  type Facts,
  type HandlerFact,
} from '../scan/facts.js';
import { byPlace, compareText, type EventMap, groupBy, type Handler, type Message, UNKNOWN } from './model.js';
import { findProblems } from './problems.js';
import { carriersIn, reaches } from './reach.js';
import { decoratedHandlers } from './subscribers.js';

type HandlersByClass = ReadonlyMap<ClassFact | undefined, readonly HandlerFact[]>;

const inOrder = (a: Endpoint, b: Endpoint): number => byPlace(a, b) || compareText(a.name, b.name);

/** Joins sends and handlers by the bus's rules of routing. */
export function buildMap(facts: Facts): EventMap {
  const sends = groupBy(facts.sends.toSorted(inOrder), ({ type }) => type);
  const handlers = groupBy([...facts.handlers, ...decoratedHandlers(facts)].sort(inOrder), ({ type }) => type);
  const declared = [...facts.members.keys()].filter((type) => isDeclaredMessage(type, facts));
  const types = [...new Set([...sends.keys(), ...handlers.keys(), ...declared])];
  const bases = new Set(types.flatMap((type) => type?.ancestors ?? []));
  const object = facts.classes.get(OBJECT_KEY);
  const carriersOf = carriersIn(facts);

  const messages = types.map((type): Message => {
    const senders = sends.get(type) ?? [];
    const own = handlers.get(type) ?? [];
    // The declaration of a class from elsewhere says little, and its path depends on the installation.
    const { file, line } = type && !type.external ? type : (senders[0] ?? own[0]);
    if (!type) return { name: UNKNOWN, kind: 'unknown', type, isBase: false, file, line, senders, handlers: own };
    const { name, kind } = type;
    const heardAsObject = object && type !== object && kind === 'event' && !type.notice;
    const lineage = [type, ...type.ancestors, ...(heardAsObject ? [object] : [])];
    const isBase = type.abstract || bases.has(type);
    const carriers = carriersOf(type) ?? [];
    const judged = route(lineage, handlers).map((handler): Handler =>
      carriers.length === 0 || carriers.some((send) => reaches(send, handler))
        ? handler
        : { ...handler, unreached: true },
    );
    return { name, kind, type, isBase, file, line, senders, handlers: judged };
  });
  messages.sort((a, b) => Number(!a.type) - Number(!b.type) || compareText(a.name, b.name) || byPlace(a, b));
  return { messages, problems: findProblems(messages, facts, carriersOf) };
}

/** Any class could be an event, but a command, a survey or a `@Message` says what it is. */
function isDeclaredMessage({ key, kind, abstract, remote, ancestors }: ClassFact, { constructed }: Facts): boolean {
  // `@Message` also names errors, and the parts of messages, which are built and never sent by themselves.
  const isPart = constructed.has(key) || ancestors.some(({ name, external }) => external && name === 'Error');
  return !abstract && (kind !== 'event' || (remote !== undefined && !isPart));
}

/** The handlers that a message can reach. The lineage is its class and then its base classes. */
function route(lineage: readonly ClassFact[], handlers: HandlersByClass): Handler[] {
  const [own] = lineage;
  const reached: Handler[] = [];
  for (const type of lineage) {
    const nearer = [...reached];
    for (const handler of handlers.get(type) ?? []) {
      const hidden = nearer.some(
        (other) =>
          covers(other, handler) &&
          (own.kind === 'command' ? !other.fallback || handler.fallback : isSameHandler(other, handler)),
      );
      if (!hidden) reached.push(type === own ? handler : { ...handler, via: type.name });
    }
  }
  return reached;
}

function covers({ channel }: HandlerFact, other: HandlerFact): boolean {
  return channel === ANY_CHANNEL || (channel === other.channel && channel !== COMPUTED_CHANNEL);
}

/** A handler runs once for a message, however many of its decorators or of the classes in its list match. */
function isSameHandler(a: HandlerFact, b: HandlerFact): boolean {
  if (!a.member) return a.subscription === b.subscription;
  return a.member.owner === b.member?.owner && a.member.name === b.member.name && a.durable?.name === b.durable?.name;
}
