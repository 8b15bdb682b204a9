import type { Registry } from './registry.js';

/** How long a handler that the database knows is expected to come. */
const GRACE_MS = 10_000;

/**
 * A relay, or a function's subscription, can be made only after the outbox has opened. What a backlog's handlers sent
 * before that would not be stored for it. So work begins when those that the database knows have come.
 */
export class StartUp {
  private hasEnded = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly registry: Registry,
    private readonly onTimeout: (error: Error) => void,
  ) {}

  /** Asked whenever the handlers have changed. */
  isOver(): boolean {
    if (!this.registry.awaited.length) this.end();
    else if (!this.hasEnded) this.timer ??= setTimeout(() => this.giveUp(), GRACE_MS);
    return this.hasEnded;
  }

  end(): void {
    this.hasEnded = true;
    clearTimeout(this.timer);
  }

  private giveUp(): void {
    const names = this.registry.awaited.map((name) => `'${name}'`).join(', ');
    this.end();
    this.onTimeout(
      new Error(
        `The outbox waited ${GRACE_MS} ms for ${names}, which the database knows, and starts without: ` +
          'subscribe it or make its link right after openOutbox(), or retire it if it is gone.',
      ),
    );
  }
}
