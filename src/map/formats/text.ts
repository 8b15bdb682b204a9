import { at, type EventMap, type Message } from '../analysis/model.js';
import { describeMessage, notesOn, remarkOn, summarize } from './words.js';

/** One long name must not push every path off the screen. */
const MAX_COLUMN = 56;

/** A name or path must not break its line, or send commands to the terminal. */
function toLines(lines: readonly string[]): string {
  const escape = (control: string): string => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return lines.map((line) => `${line.replace(/\p{Cc}/gu, escape).trimEnd()}\n`).join('');
}

function rowsOf(message: Message): [string, string][] {
  const endpoints = [
    ...message.senders.map((sender) => ['sent by   ', sender] as const),
    ...message.handlers.map((handler) => ['handled by', handler] as const),
  ];
  const remark = remarkOn(message);
  return [
    [`${message.name} (${describeMessage(message)})`, at(message)],
    ...endpoints.map(([role, it]): [string, string] => [`  ${role} ${it.name}`, `${at(it)}  ${notesOn(it)}`]),
    ...(remark ? [[`  ${remark}`, ''] as [string, string]] : []),
    ['', ''],
  ];
}

export function toText(map: EventMap): string {
  const rows = map.messages.flatMap(rowsOf);
  const column = rows.reduce((widest, [{ length }]) => (length > MAX_COLUMN ? widest : Math.max(widest, length)), 0);
  return toLines(rows.map(([left, right]) => `${left.padEnd(column)}  ${right}`)) + problemsToText(map);
}

export function problemsToText(map: EventMap): string {
  const lines = map.problems.map((problem) => `${at(problem)}: ${problem.severity}: ${problem.text} [${problem.code}]`);
  return toLines([...lines, ...(lines.length > 0 ? [''] : []), summarize(map)]);
}
