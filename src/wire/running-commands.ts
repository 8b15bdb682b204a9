import { TimeoutError } from '../index.js';
import type { ArrivalDetails } from './transport.js';

/** Why a sender gave up on a command. It crosses as this word. */
export type GivingUp = 'timeout' | 'abort';

export function givingUpOf(signal: AbortSignal): GivingUp {
  return (signal.reason as Error | undefined)?.name === 'TimeoutError' ? 'timeout' : 'abort';
}

/** What a transport hands over with a command. */
export class CommandDetails implements ArrivalDetails {
  readonly controller = new AbortController();
  readonly signal = this.controller.signal;

  constructor(
    readonly attributes: ArrivalDetails['attributes'],
    readonly attachments?: ArrivalDetails['attachments'],
  ) {}
}

/** The commands that a transport has handed over, so that their senders can abort them. */
export class RunningCommands {
  private readonly controllers = new Map<string, AbortController>();

  get size(): number {
    return this.controllers.size;
  }

  start(ticket: string, details: CommandDetails): CommandDetails {
    this.controllers.set(ticket, details.controller);
    return details;
  }

  has(ticket: string): boolean {
    return this.controllers.has(ticket);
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
