import type { EventMap, Handler } from '../analysis/model.js';
import type { Endpoint } from '../scan/facts.js';
import { durableName } from './words.js';

function endpoint(it: Endpoint & Partial<Handler>): object {
  const { name, file, line, channel, via, fallback, through, scope, unreached } = it;
  const more = { durable: durableName(it), through, scoped: scope ? true : undefined, unreached };
  return { name, file, line, channel: channel || undefined, via, fallback: fallback || undefined, ...more };
}

export function toJson({ messages, problems }: EventMap): string {
  const json = {
    messages: messages.map(({ name, kind, file, line, type, senders, handlers }) => ({
      name,
      kind,
      file,
      line,
      remote: type?.remote,
      notice: type?.notice || undefined,
      senders: senders.map(endpoint),
      handlers: handlers.map(endpoint),
    })),
    problems: problems.map(({ severity, messages: [main], text, code, file, line }) => ({
      severity,
      message: main?.name ?? '',
      text,
      code,
      file,
      line,
    })),
  };
  return `${JSON.stringify(json, undefined, 2)}\n`;
}
