/** How the waits between tries grow. */
export interface BackoffPolicy {
  readonly firstMs: number;
  /** How many times longer each wait is than the one before. */
  readonly factor: number;
  readonly maxMs: number;
}

/**
 * The wait after a failure that `earlierFailures` came before, in a row. It is up to a quarter shorter or longer than the
 * policy says, so that what failed together does not come back together, and never over `maxMs`.
 */
export function backoff({ firstMs, factor, maxMs }: BackoffPolicy, earlierFailures: number): number {
  const plainMs = firstMs && Math.min(firstMs * factor ** earlierFailures, maxMs);
  return Math.round(Math.min(plainMs * (0.75 + Math.random() / 2), maxMs));
}
