// The wording that the formats share.
import type { EventMap, Handler, Message } from '../analysis/model.js';
import { OBJECT_KEY } from '../scan/classes.js';
import type { Endpoint } from '../scan/facts.js';

export function describeMessage({ kind, type }: Message): string {
  if (!type) return 'class not known from the source';
  if (type.key === OBJECT_KEY) return 'every event';
  if (type.sentBy) return `${type.notice ? 'notice' : kind}, sent by the ${type.sentBy}`;
  return type.remote === undefined ? kind : `${kind}, remote as ${type.remote}`;
}

/** What to say in place of the handlers of a message that has none. */
export function remarkOn({ type, isBase, senders, handlers }: Message): string | undefined {
  const isSent = senders.some(({ exact }) => exact);
  return type && handlers.length === 0 && (isSent || !isBase) ? 'No handler in this project' : undefined;
}

export function durableName({ durable }: Partial<Handler>): string | undefined {
  return durable && (durable.name ?? '(computed)');
}

/** What sets a send or a handler apart from a plain one. */
export function notesOn(endpoint: Endpoint & Partial<Handler>): string {
  const { verb, channel, via, fallback, durable, through, scope, unreached } = endpoint;
  const plain = /^(publish|request|collect|subscribe|handle)$/i.test(verb);
  return [
    durable ? `durable as ${durableName(endpoint)}` : !plain && verb,
    through && `through ${through}`,
    via && `via ${via}`,
    channel && `channel ${channel}`,
    scope && 'in a scope',
    fallback && 'fallback',
    unreached && 'no send reaches it',
  ]
    .filter(Boolean)
    .join(', ');
}

export function summarize({ messages, problems }: EventMap): string {
  const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`;
  const errors = problems.filter(({ severity }) => severity === 'error').length;
  const known = messages.filter(({ type }) => type).length;
  return `${count(known, 'message')}, ${count(errors, 'error')}, ${count(problems.length - errors, 'warning')}`;
}
