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
  /** When its sender first gave up. */
  givenUpAt: number | undefined;

  constructor(
    readonly attributes: ArrivalDetails['attributes'],
    readonly attachments?: ArrivalDetails['attachments'],
  ) {}
}

/** The commands that a transport has handed over, so that their senders can abort them. */
export class RunningCommands {
  private readonly commands = new Map<string, CommandDetails>();

  get size(): number {
    return this.commands.size;
  }

  start(ticket: string, details: CommandDetails): CommandDetails {
    this.commands.set(ticket, details);
    return details;
  }

  has(ticket: string): boolean {
    return this.commands.has(ticket);
  }

  finish(ticket: string): void {
    this.commands.delete(ticket);
  }

  giveUp(ticket: string, why: string): void {
    const command = this.commands.get(ticket);
    if (!command) return;
    command.givenUpAt ??= Date.now();
    command.controller.abort(
      why === 'timeout'
        ? new TimeoutError('The sender of this command timed out.')
        : new DOMException('The sender of this command gave up.', 'AbortError'),
    );
  }

  countGivenUpWithin(ms: number): number {
    const since = Date.now() - ms;
    return [...this.commands.values()].filter(({ givenUpAt = since }) => givenUpAt > since).length;
  }

  abortAll(reason: Error): void {
    for (const { controller } of this.commands.values()) controller.abort(reason);
  }
}
