import { TimeoutError } from '../index.js';
import { LightSignal } from './light-signal.js';
import type { ArrivalDetails } from './transport.js';

/** Why a sender gave up on a command. It crosses as this word. */
export type GivingUp = 'timeout' | 'abort';

export function givingUpOf(signal: AbortSignal): GivingUp {
  return (signal.reason as Error | undefined)?.name === 'TimeoutError' ? 'timeout' : 'abort';
}

/** What a transport hands over with a command. The real signal is made only for a receiver that asks for it. */
export class CommandDetails implements ArrivalDetails {
  readonly lightSignal = new LightSignal();

  constructor(
    readonly attributes: ArrivalDetails['attributes'],
    readonly attachments?: ArrivalDetails['attachments'],
  ) {}

  get signal(): AbortSignal {
    return this.lightSignal.toReal();
  }
}

/** The commands that a transport has handed over, so that their senders can abort them. */
export class RunningCommands {
  private readonly signals = new Map<string, LightSignal>();

  start(ticket: string, details: CommandDetails): CommandDetails {
    this.signals.set(ticket, details.lightSignal);
    return details;
  }

  finish(ticket: string): void {
    this.signals.delete(ticket);
  }

  giveUp(ticket: string, why: string): void {
    this.signals
      .get(ticket)
      ?.abort(
        why === 'timeout'
          ? new TimeoutError('The sender of this command timed out.')
          : new DOMException('The sender of this command gave up.', 'AbortError'),
      );
  }

  abortAll(reason: Error): void {
    for (const signal of this.signals.values()) signal.abort(reason);
  }
}
