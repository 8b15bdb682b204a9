import { classNameOf } from '../../internal.js';
import type { Registry } from '../handlers/registry.js';
import type { Sender } from './sender.js';

/** How long a handler that the database knows is expected to come. */
const GRACE_MS = 10_000;

/**
 * A relay, or a function's subscription, can be made only after the outbox has opened, and by then a backlog is being
 * handled. What that sends would not be stored for them, so it waits until they have come.
 */
export class StartUp {
  private state: 'waiting' | 'over' | 'closed' = 'waiting';
  private resume!: () => void;
  private readonly ended = new Promise<void>((resolve) => (this.resume = resolve));
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly registry: Registry) {}

  /** Called whenever the handlers have changed, once the database has said which it knows. */
  check(): void {
    if (this.registry.isComplete) this.end();
    else if (this.state === 'waiting') this.timer ??= setTimeout(() => this.end(), GRACE_MS);
  }

  end(): void {
    this.leave('over');
  }

  /** What waits is not sent, and its rows are given back. */
  close(): void {
    this.leave('closed');
  }

  /** What this send must wait for, if anything. */
  pauseFor(sender: Sender, event: object): Promise<void> | undefined {
    if (sender.pause || this.state === 'over' || !this.registry.lackingFor(event).length) return sender.pause;
    return (sender.pause = this.ended.then(() => {
      sender.pause = undefined;
      const [name] = this.registry.lackingFor(event);
      if (this.state === 'over' || name === undefined) return;
      const error = new Error(
        `${classNameOf(event)} was not sent, since the outbox closed before '${name}' had subscribed. ` +
          'The event that led to it is handled again at the next start.',
      );
      sender.signal.abort(error);
      throw error;
    }));
  }

  private leave(state: 'over' | 'closed'): void {
    if (this.state !== 'waiting') return;
    this.state = state;
    clearTimeout(this.timer);
    this.resume();
  }
}
