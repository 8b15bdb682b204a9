// Ids and errors come from events, so from anywhere. A terminal must not take them for its own commands.

const CONTROL = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

const escape = (char: string): string =>
  char === '\n' ? '\\n' : `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** One line, with its control characters escaped. */
export const printable = (text: string): string => text.replace(CONTROL, escape);

/** One line of JSON. `JSON.stringify` alone leaves some control characters as they are. */
export const jsonOf = (value: unknown): string => printable(JSON.stringify(value));

export const countOf = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Aligned columns. Numbers stand at the right. */
export function tableOf(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const lines = [headings, ...rows].map((row) => row.map((cell) => printable(String(cell))));
  const widths = headings.map((_, at) => lines.reduce((width, line) => Math.max(width, line[at].length), 0));
  const pad = (cell: string, at: number): string =>
    typeof rows[0][at] === 'number' ? cell.padStart(widths[at]) : cell.padEnd(widths[at]);
  return lines.map((line) => `${line.map(pad).join('  ').trimEnd()}\n`).join('');
}

/** In the largest unit that it has two of. */
export function durationOf(ms: number): string {
  const units = Object.entries({ d: 86_400_000, h: 3_600_000, m: 60_000 });
  const [unit, size] = units.find(([, each]) => ms >= 2 * each) ?? ['s', 1000];
  return `${Math.floor(ms / size)}${unit}`;
}
