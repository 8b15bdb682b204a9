// Other programs, permissions and stored messages depend on every name here: see docs/formats.md.

export const TIMEOUT_HEADER = 'Bus-Timeout';

/** A stream stores one message for each value of this, within its duplicate window. */
export const ID_HEADER = 'Nats-Msg-Id';

export const eventSubject = (prefix: string, name: string): string => `${prefix}.events.${name}`;

export const commandSubject = (prefix: string, name: string): string => `${prefix}.commands.${name}`;

/** Under the command's own subject, so that a permission for all commands covers it. No name holds a `~`. */
export const cancelSubject = (prefix: string, name: string): string => `${commandSubject(prefix, name)}.~cancel`;

/** Makes a dotted name one word. No name holds a `~`, so two names never give the same word. */
export const asWord = (name: string): string => name.replaceAll('.', '~');

/** Whether a pattern matches all that another does. */
export function covers(pattern: string, subject: string): boolean {
  const [wide, narrow] = [pattern.split('.'), subject.split('.')];
  for (const [at, word] of wide.entries()) {
    if (at >= narrow.length) return false;
    if (word === '>') return true;
    if (narrow[at] === '>' || (word !== '*' && word !== narrow[at])) return false;
  }
  return wide.length === narrow.length;
}
