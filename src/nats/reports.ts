export type Fail = (error: unknown) => void;

const REPEAT_MS = 60_000;

/**
 * Reports each text at most once a minute, since a missing permission fails every message. The texts name a link's own
 * subjects, so they are few.
 */
export function sparingly(fail: Fail): (error: Error) => void {
  const times = new Map<string, number>();
  return (error) => {
    if (Date.now() - (times.get(error.message) ?? -Infinity) < REPEAT_MS) return;
    times.set(error.message, Date.now());
    fail(error);
  };
}
