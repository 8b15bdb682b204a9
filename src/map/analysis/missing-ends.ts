// Sends that reach no handler, and handlers that no send reaches.
import { OBJECT_KEY } from '../scan/classes.js';
import { type ClassFact, type Endpoint, NO_CHANNEL, type SendFact } from '../scan/facts.js';
import { groupBy, type Handler, mayMeet, type Message, type Problem } from './model.js';
import { listed, problem } from './problem.js';
import { readsRetained } from './reach.js';

export type Known = Message & { readonly type: ClassFact };

/** How many endpoints on other channels a problem names. */
const NAMED = 3;

const where = ({ channel }: Endpoint): string =>
  channel === NO_CHANNEL ? 'without a channel' : `on channel ${channel}`;

/** One endpoint for each channel, as a sentence. One of them is likely what was meant. */
function elsewhere(endpoints: readonly Endpoint[], does: string): string {
  const firsts = [...groupBy(endpoints, ({ channel }) => channel).values()].map(([first]) => first);
  const named = firsts.slice(0, NAMED).map((it) => `${listed([it])} ${does} it ${where(it)}`);
  return `${named.join('; ')}${firsts.length > NAMED ? `; and so on, on ${firsts.length} channels in all` : ''}.`;
}

/** For each channel, the first send that reaches none of these handlers. */
function unmet(message: Message, handlers: readonly Handler[]): Endpoint[] {
  const lost = message.senders.filter(
    // A subclass may have handlers of its own.
    (send) => !send.ignored && (send.exact || !message.isBase) && !handlers.some((handler) => mayMeet(send, handler)),
  );
  return [...groupBy(lost, ({ channel }) => (handlers.length > 0 ? channel : '')).values()].map(([send]) => send);
}

/** Those that nothing reaches first, since a misspelt channel leaves a handler so. */
const likeliestFirst = (handlers: readonly Handler[]): Handler[] =>
  handlers.toSorted((a, b) => Number(!a.unreached) - Number(!b.unreached));

export function noHandler(command: Known, blind: Handler | undefined): Problem[] {
  const { name, handlers, type } = command;
  return unmet(command, handlers).map((send) => {
    const cause = `${name} is sent by ${send.name}, but has no handler${handlers.length > 0 ? ` ${where(send)}` : ''}`;
    const doubt = type.external ? 'the package that declares it has one' : blind && `it is ${listed([blind])}`;
    if (doubt) return { ...problem('no-handler', send, [command], `${cause}, unless ${doubt}.`), severity: 'warning' };
    const fix =
      handlers.length > 0
        ? `${elsewhere(likeliestFirst(handlers), 'handles')} Make the channels agree, or add a handler.`
        : `Add one with @Handle(${name}) or handle().`;
    return problem('no-handler', send, [command], `${cause}. ${fix}`);
  });
}

export function neverHeard(event: Known): Problem[] {
  // As on the bus, a subscriber of Object does not make an event heard.
  const handlers = event.handlers.filter(({ type }) => type?.key !== OBJECT_KEY);
  return unmet(event, handlers).map((send) => {
    const rest = handlers.length > 0 ? ` ${where(send)}. ${elsewhere(likeliestFirst(handlers), 'waits for')}` : '.';
    const text = `${event.name} is never heard: ${send.name} sends it, but nothing subscribes${rest}`;
    return problem('never-heard', send, [event], text);
  });
}

export function neverSent(event: Known, carriers: readonly SendFact[] | undefined): Problem[] {
  const { name } = event;
  const own = event.handlers.filter(({ via, ignored }) => !via && !ignored);
  if (!carriers || own.length === 0) return [];
  if (carriers.length === 0) {
    return [problem('never-sent', own[0], [event], `${name} is never sent, so ${own[0].name} never hears it.`)];
  }
  return own
    .filter(({ unreached }) => unreached)
    .map((handler) => {
      const send = readsRetained(handler) && carriers.find((it) => mayMeet(it, handler));
      const text = send
        ? `${name} is never retained, so ${handler.name} never gets it. Send it with { retain: true } in ${listed([send])}.`
        : `${name} is never sent ${where(handler)}, so ${handler.name} never hears it. ${elsewhere(carriers, 'sends')}`;
      return problem(send ? 'never-retained' : 'never-sent', handler, [event], text, [handler]);
    });
}
