import type { Endpoint, Place } from '../scan/facts.js';
import { at, type Message, type Problem, type ProblemCode } from './model.js';

const ERRORS: readonly ProblemCode[] = [
  'no-handler',
  'duplicate-handler',
  'duplicate-durable-name',
  'unused-subscriber',
];

export function problem(
  code: ProblemCode,
  { file, line }: Place,
  messages: Message[],
  text: string,
  culprits: Endpoint[] = [],
): Problem {
  return { severity: ERRORS.includes(code) ? 'error' : 'warning', code, file, line, text, messages, culprits };
}

export const listed = (endpoints: readonly Endpoint[]): string =>
  endpoints.map((it) => `${it.name} (${at(it)})`).join(' and ');
