/**
 * For an event, the tokens of the durable handlers that it has been stored for, with spaces between. A trusted link
 * carries them as `busstored`, so that a process which shares the sender's outbox does not store the arrival again.
 */
export const storedMarks = new WeakMap<object, string>();
