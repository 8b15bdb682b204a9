const MIB = 1024 * 1024;

/** The size of one message, unless the link or its transport gives another. */
export const MAX_BYTES = MIB;

/** How long a link that closes waits for each step of sending what it has accepted. */
export const CLOSING_MS = 5000;

/** How long an arrival may take before it is thought to hang. */
export const HANG_MS = 30_000;

/** How many objects and arrays may enclose a value of `data`. */
export const MAX_DEPTH = 64;

export function showSize(bytes: number): string {
  return bytes % MIB ? `${bytes} bytes` : `${bytes / MIB} MiB`;
}

/** For each error of `tooLarge`, what was too large. An outbox has another fix to name. */
export const oversized = new WeakMap<object, string>();

export function tooLarge(what: string, maxBytes: number): TypeError {
  const fact = `${what} is over ${showSize(maxBytes)}`;
  const error = new TypeError(
    `${fact}, and cannot cross: send a reference to the data, or raise \`maxBytes\` at both ends.`,
  );
  oversized.set(error, fact);
  return error;
}

export function isTooLarge(payload: string | Uint8Array, maxBytes: number): boolean {
  if (typeof payload !== 'string') return payload.length > maxBytes;
  // A UTF-16 unit takes one to three bytes, so most payloads need no count.
  if (payload.length * 3 <= maxBytes) return false;
  return payload.length > maxBytes || new TextEncoder().encode(payload).length > maxBytes;
}

/** Whether JSON text nests deeper than this, without building any of it. */
export function isDeeperThan(levels: number, json: string): boolean {
  // Most texts have too few brackets in all, and searching for them is much quicker than reading each character.
  let brackets = 0;
  for (let at = -1; brackets <= levels && (at = json.indexOf('{', at + 1)) >= 0;) brackets++;
  for (let at = -1; brackets <= levels && (at = json.indexOf('[', at + 1)) >= 0;) brackets++;
  if (brackets <= levels) return false;

  let depth = 0;
  let isInString = false;
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '"') isInString = !isInString;
    else if (isInString) at += character === '\\' ? 1 : 0;
    else if (character === '}' || character === ']') depth--;
    else if ((character === '{' || character === '[') && ++depth > levels) return true;
  }
  return false;
}
