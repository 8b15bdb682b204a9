// PostgreSQL takes no NUL in text, and no driver keeps a lone surrogate.
import { createHash } from 'node:crypto';

const MAX_INDEXED = 200;

/** Any text, escaped as it would be inside a JSON string. */
export const escaped = (text: string): string => JSON.stringify(text).slice(1, -1);

export function unescaped(text: string): string {
  try {
    return JSON.parse(`"${text}"`) as string;
  } catch {
    // Written by hand.
    return text;
  }
}

export const digestOf = (...parts: string[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('base64url');

export const isDigest = (text: string): boolean => /^\\#[\w-]{43}$/.test(text);

/** Short enough for an index. No escaped text has `\#`, so a digest equals none. */
export function indexable(text: string): string {
  const whole = escaped(text);
  return whole.length <= MAX_INDEXED ? whole : `\\#${digestOf(text)}`;
}
