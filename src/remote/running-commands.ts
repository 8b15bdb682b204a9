import { TimeoutError } from '../index.js';

/** Why a sender gave up on a command. It crosses as this word. */
export type GivingUp = 'timeout' | 'abort';

export function givingUpOf(signal: AbortSignal): GivingUp {
  return (signal.reason as Error | undefined)?.name === 'TimeoutError' ? 'timeout' : 'abort';
}

/** The commands that a transport has handed over, so that their senders can abort them. */
export class RunningCommands {
  private readonly controllers = new Map<string, AbortController>();

  start(ticket: string): AbortSignal {
    const controller = new AbortController();
    this.controllers.set(ticket, controller);
    return controller.signal;
  }

  finish(ticket: string): void {
    this.controllers.delete(ticket);
  }

  giveUp(ticket: string, why: string): void {
    this.controllers
      .get(ticket)
      ?.abort(
        why === 'timeout'
          ? new TimeoutError('The sender of this command timed out.')
          : new DOMException('The sender of this command gave up.', 'AbortError'),
      );
  }

  abortAll(reason: Error): void {
    for (const controller of this.controllers.values()) controller.abort(reason);
  }
}
