import { MAX_BYTES } from '../../wire/limits.js';
import type { Reply } from '../../wire/replies.js';
import { CommandDetails, givingUpOf, RunningCommands } from '../../wire/running-commands.js';
import type { Endpoint, Packet, Receiver, Respond } from '../../wire/transport.js';
import { attach, type Frame, type FrameOf, type Send } from './frames.js';
import { Allowance, type Breach, BREACHES, MAX_IN_HANDLERS, STOPPING_MS } from './limits.js';

/** A connection to one other end: a port or a WebSocket. */
export interface Line {
  publish(packet: Packet): void | Promise<void>;
  /** Whether a command can be sent, now or later. */
  readonly isUsable: boolean;
  /** Keeps the frame for an end that has not answered yet. */
  send(frame: Send): void;
  post(frame: Frame): void;
  cutOff(breach: Breach): void;
  /** Without a `reason`, the other end takes it that the commands which have no reply never ran. */
  close(reason?: string): void | Promise<void>;
}

/** What a line throws for a packet that its sender keeps, and will offer again. */
export function notSentYet({ name }: Packet): Error {
  return new Error(
    `'${name}' was not sent yet, since the other end is away, has not answered, or has too much to read.`,
  );
}

/** The events, commands and replies that a link exchanges with the other end of a line. */
export class Exchange {
  // Tells this link from an earlier one on its line, for which replies may still come.
  readonly id = Math.random().toString(36);
  private readonly pending = new Map<string, { resolve(reply?: string | Reply): void; reject(error: Error): void }>();
  private readonly running = new RunningCommands();
  private readonly allowance: Allowance | undefined;
  private readonly onRefused: (() => void) | undefined;
  private isReceiving = true;
  private tickets = 0;
  private inHandlers = 0;

  constructor(
    private readonly line: Line,
    private readonly receiver: Receiver,
    /** Given if the other end is cut off for sending too much: how many bytes it may send at once. */
    burstFor: ((maxBytes: number) => number) | undefined,
  ) {
    const { maxBytes = MAX_BYTES } = receiver;
    this.allowance = burstFor && new Allowance(maxBytes, burstFor(maxBytes));
    this.onRefused = burstFor ? () => this.countRefusal() : undefined;
  }

  /** A plain object, which a transport that wraps this one can spread. */
  asEndpoint(): Endpoint {
    return {
      publish: (packet) => this.line.publish(packet),
      // Only a link that asked for attachments gets a reply that is not text.
      request: (packet, signal) => this.request(packet, signal) as Promise<string | undefined>,
      stopReceiving: () => Promise.resolve(void (this.isReceiving = false)),
      close: () => Promise.resolve(this.close()),
    };
  }

  /** Whether a frame of this size is within the limits. If not, the other end is cut off. */
  admits(frame: Frame, size: number): boolean {
    // This end has asked for it.
    if (!this.allowance || (frame.kind === 'reply' && this.pending.has(frame.ticket))) return true;
    const isCrowding = (frame.kind === 'event' || frame.kind === 'command') && this.isFull();
    const breach = isCrowding ? BREACHES.crowding : this.allowance.charge(size);
    if (breach) this.line.cutOff(breach);
    return !breach;
  }

  take(frame: Send | FrameOf<'reply'>): void {
    if (frame.kind === 'event') this.takeEvent(frame);
    else if (frame.kind === 'command') this.takeCommand(frame);
    else if (frame.kind === 'cancel') this.running.giveUp(frame.ticket, frame.why);
    else this.takeReply(frame);
  }

  /** The other end's link has closed, so the commands that it did not answer never ran. */
  decline(): void {
    for (const request of this.pending.values()) request.resolve();
    this.pending.clear();
  }

  /** The connection is lost. */
  abandon(error: Error): void {
    for (const request of this.pending.values())
      request.reject(new Error(`No reply will come, and the command may have run. ${error.message}`, { cause: error }));
    this.pending.clear();
    this.running.abortAll(error);
  }

  private isFull(): boolean {
    const spare = MAX_IN_HANDLERS - this.inHandlers;
    return spare <= 0 && spare + this.running.countGivenUpWithin(STOPPING_MS) <= 0;
  }

  private close(): void | Promise<void> {
    const { line, running } = this;
    if (!running.size) return line.close();
    const closed = line.close('The link closed while a command ran');
    running.abortAll(new Error('The link closed before this command had ended.'));
    return closed;
  }

  private request({ name, payload, attachments }: Packet, signal: AbortSignal): Promise<string | Reply | undefined> {
    const { line, pending } = this;
    return new Promise((resolve, reject) => {
      if (!line.isUsable) return resolve(undefined);
      const ticket = `${this.id}-${++this.tickets}`;
      pending.set(ticket, { resolve, reject });
      try {
        line.send(attach({ eventAggregator: 1, kind: 'command', name, ticket, payload }, attachments));
      } catch (error) {
        pending.delete(ticket);
        throw error;
      }
      signal.addEventListener('abort', () => {
        if (pending.delete(ticket)) line.send({ eventAggregator: 1, kind: 'cancel', ticket, why: givingUpOf(signal) });
      });
    });
  }

  private countRefusal(): void {
    const breach = this.allowance!.chargeRefusal();
    if (breach && this.line.isUsable) this.line.cutOff(breach);
  }

  private takeEvent({ name, payload, attachments }: FrameOf<'event'>): void {
    const { receiver, onRefused } = this;
    if (!this.isReceiving) {
      if (!receiver.events.includes(name)) return;
      return receiver.fail(new Error(`'${name}' arrived after its link had stopped receiving, and was dropped.`));
    }
    const outcome = receiver.event(name, payload, (attachments ?? onRefused) && { attachments, onRefused });
    if (!this.allowance) return;
    this.inHandlers++;
    void outcome.then(() => this.inHandlers--);
  }

  private takeCommand(frame: FrameOf<'command'>): void {
    const { line, receiver, running } = this;
    const { name, ticket, payload, attachments } = frame;
    if (!this.isReceiving || !receiver.commands.includes(name))
      return line.post({ eventAggregator: 1, kind: 'reply', ticket });
    // A second link on this port is given the very same frame, and must not run the command too.
    if (frame.isTaken) return;
    frame.isTaken = true;
    // The earlier command could no longer be aborted.
    if (this.allowance && running.has(ticket)) return line.cutOff(BREACHES.garbled);
    const respond: Respond = (reply, bytes) => {
      running.finish(ticket);
      line.post(attach({ eventAggregator: 1, kind: 'reply', ticket, payload: reply }, bytes));
      this.inHandlers--;
    };
    this.inHandlers++;
    const details = Object.assign(new CommandDetails(undefined, attachments), { onRefused: this.onRefused });
    receiver.command(name, payload, respond, running.start(ticket, details));
  }

  private takeReply({ ticket, payload, attachments }: FrameOf<'reply'>): void {
    this.pending.get(ticket)?.resolve(payload !== undefined && attachments ? { payload, attachments } : payload);
    this.pending.delete(ticket);
  }
}
