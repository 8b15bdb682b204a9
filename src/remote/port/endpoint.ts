import { QueueFullError } from '../../index.js';
import { inlineAttachments } from '../../wire/bytes.js';
import { takesLightSignal } from '../../wire/light-signal.js';
import type { Reply } from '../../wire/replies.js';
import { CommandDetails, givingUpOf, RunningCommands } from '../../wire/running-commands.js';
import type { Endpoint, Packet, Receiver, Respond } from '../../wire/transport.js';
import { EarlyArrivals, EarlySends } from './early-sends.js';
import { type Frame, type FrameOf, isWellFormed, type Send } from './frames.js';
import { type Emitter, listen } from './listen.js';

/** How many events may be on a port that its other end has not read, and how often that end says what it has read. */
const MAX_UNREAD = 100_000;
const RECEIPT_EVERY = 1000;
/** A smaller buffer is cheaper to copy than to transfer. */
const TRANSFER_FROM = 16 * 1024;

const lastArrivals = new WeakMap<Emitter, EarlyArrivals>();

/** One link's end of a port that has two. */
export class PortEndpoint {
  // Tells this link from an earlier one on this port, for which replies and a `close` may still come.
  private readonly id = Math.random().toString(36);
  private readonly pending = new Map<string, { resolve(reply?: string | Reply): void; reject(error: Error): void }>();
  private readonly running = new RunningCommands();
  private readonly arrivals: EarlyArrivals;
  private readonly stopListening: () => void;
  /** Until the other end has answered. */
  private early: EarlySends | undefined = new EarlySends(this.id, (frame) => this.post(frame));
  private peer: 'there' | 'closed' | 'gone' = 'there';
  private peerId: string | undefined;
  private peerTakesAttachments = false;
  private isReceiving = true;
  private tickets = 0;
  private unread = 0;
  private read = 0;

  constructor(
    private readonly port: Emitter,
    private readonly receiver: Receiver,
    private readonly takesAttachments: boolean,
  ) {
    this.arrivals = lastArrivals.get(port)?.copy() ?? new EarlyArrivals();
    lastArrivals.set(port, this.arrivals);
    this.stopListening = listen(
      port,
      (data) => (data as Frame | undefined)?.eventAggregator === 1 && this.take(data as Frame),
      (how) => this.end(how),
    );
    this.greet('open');
    // Version 0.1 does not answer `open`, but it does decline a command.
    this.post({ eventAggregator: 1, kind: 'command', name: '', ticket: this.id, payload: '' });
  }

  /** A plain object, which a transport that wraps this one can spread. */
  asEndpoint(): Endpoint {
    // Only a link that asked for attachments gets a reply that is not text.
    const request: Endpoint['request'] = (packet, signal) =>
      this.request(packet, signal) as Promise<string | undefined>;
    takesLightSignal.add(request);
    return {
      publish: (packet) => this.publish(packet),
      request,
      stopReceiving: () => Promise.resolve(void (this.isReceiving = false)),
      close: () => Promise.resolve(this.close()),
    };
  }

  private publish({ name, payload, attachments }: Packet): void {
    if (this.peer !== 'there')
      throw new Error(`'${name}' was not sent, since the other end of the port is ${this.peer}: close this link.`);
    if (this.unread >= MAX_UNREAD && !this.early)
      throw new QueueFullError(
        `The other end of the port has ${MAX_UNREAD} events to read, so '${name}' was refused: send less.`,
      );
    this.send(attach({ eventAggregator: 1, kind: 'event', name, payload }, attachments));
    this.unread++;
  }

  private request({ name, payload, attachments }: Packet, signal: AbortSignal): Promise<string | Reply | undefined> {
    return new Promise((resolve, reject) => {
      if (this.peer !== 'there') return resolve(undefined);
      const ticket = `${this.id}-${++this.tickets}`;
      this.pending.set(ticket, { resolve, reject });
      try {
        this.send(attach({ eventAggregator: 1, kind: 'command', name, ticket, payload }, attachments));
      } catch (error) {
        this.pending.delete(ticket);
        throw error;
      }
      signal.addEventListener('abort', () => {
        if (this.pending.delete(ticket))
          this.send({ eventAggregator: 1, kind: 'cancel', ticket, why: givingUpOf(signal) });
      });
    });
  }

  private close(): void {
    this.answered();
    this.post({ eventAggregator: 1, kind: 'close', to: this.peerId });
    this.stopListening();
  }

  private greet(kind: 'open' | 'welcome'): void {
    this.post({ eventAggregator: 1, kind, from: this.id, takesAttachments: this.takesAttachments });
  }

  private send(frame: Send): void {
    if (this.early) this.early.add(frame);
    else this.post(frame);
  }

  private post(frame: Frame): void {
    // A closed WebSocket logs an error for each send.
    if (this.peer === 'gone') return;
    const { attachments, payload } = frame as FrameOf<'event'>;
    if (!attachments) return this.port.postMessage(frame);
    if (!this.peerTakesAttachments) {
      return this.port.postMessage({
        ...frame,
        payload: inlineAttachments(payload, attachments),
        attachments: undefined,
      });
    }
    this.port.postMessage(
      frame,
      attachments.filter(({ byteLength }) => byteLength >= TRANSFER_FROM),
    );
  }

  /** Gives how many messages are lost, if the other end is of version 0.1. */
  private answered(): number {
    const { early } = this;
    this.early = undefined;
    return early?.flush() ?? 0;
  }

  private reportMissed(count: number): void {
    if (!(count > 0)) return;
    const text = `${count} messages were lost, since over 64 MiB were sent on a port before both ends had bridged: bridge sooner.`;
    this.receiver.fail(new Error(text));
  }

  private take(frame: Frame): void {
    if (!isWellFormed(frame))
      return this.receiver.fail(
        new TypeError('A frame on the port was dropped, since its ticket or sender is not text.'),
      );
    switch (frame.kind) {
      case 'event':
      case 'command':
      case 'cancel':
        if (this.arrivals.accepts(frame)) this.takeSend(frame);
        return;
      case 'repeat':
        return this.takeRepeat(frame.frame);
      case 'sent':
        return this.reportMissed(Number.isInteger(frame.count) ? frame.count - this.arrivals.takenFrom(frame.from) : 0);
      case 'reply':
        return this.takeReply(frame);
      case 'receipt':
        this.unread = Math.max(0, this.unread - RECEIPT_EVERY);
        return;
      case 'open':
      case 'welcome':
        [this.peer, this.peerId, this.peerTakesAttachments] = ['there', frame.from, !!frame.takesAttachments];
        this.receiver.setGone?.(undefined);
        if (frame.kind === 'open') this.greet('welcome');
        // Only version 0.1 says nothing of attachments.
        return 'takesAttachments' in frame ? void this.answered() : this.reportMissed(this.answered());
      case 'close':
        if ((frame.to ?? this.id) !== this.id) return;
        [this.peer, this.unread] = ['closed', 0];
        for (const request of this.pending.values()) request.resolve();
        this.pending.clear();
        return this.receiver.setGone?.(new Error('The other end of the port closed its link.'));
    }
  }

  private takeRepeat(frame: Send | undefined): void {
    if (!frame?.early || !isWellFormed(frame)) return;
    // Its sender did not yet know that this end takes text alone, and posts it again when it does.
    if (frame.kind !== 'cancel' && frame.attachments && !this.takesAttachments) return;
    if (this.arrivals.accepts(frame)) this.takeSend(frame);
  }

  private takeSend(frame: Send): void {
    if (frame.kind === 'cancel') return this.running.giveUp(frame.ticket, frame.why);
    const { receiver } = this;
    const { name, payload } = frame;
    const attachments = Array.isArray(frame.attachments) ? frame.attachments.filter(isBuffer) : undefined;
    if (frame.kind === 'event') {
      if (++this.read % RECEIPT_EVERY === 0) this.post({ eventAggregator: 1, kind: 'receipt' });
      if (this.isReceiving) void receiver.event(name, payload, attachments && { attachments });
      return;
    }
    const { ticket } = frame;
    if (!this.isReceiving || !receiver.commands.includes(name))
      return this.post({ eventAggregator: 1, kind: 'reply', ticket });
    // A second link on this port is given the very same frame, and must not run the command too.
    if (frame.isTaken) return;
    frame.isTaken = true;
    const respond: Respond = (reply, bytes) => {
      this.running.finish(ticket);
      this.post(attach({ eventAggregator: 1, kind: 'reply', ticket, payload: reply }, bytes));
    };
    receiver.command(name, payload, respond, this.running.start(ticket, new CommandDetails(undefined, attachments)));
  }

  private takeReply({ ticket, payload, attachments }: FrameOf<'reply'>): void {
    if (ticket === this.id) return this.reportMissed(this.answered());
    const hasBytes = payload !== undefined && Array.isArray(attachments);
    this.pending.get(ticket)?.resolve(hasBytes ? { payload, attachments: attachments.filter(isBuffer) } : payload);
    this.pending.delete(ticket);
  }

  private end(how: string): void {
    const lost = this.early?.events;
    [this.peer, this.early] = ['gone', undefined];
    if (lost) this.receiver.fail(new Error(`${how} before the other end had answered, so ${lost} events may be lost.`));
    for (const request of this.pending.values()) request.reject(new Error(`${how} before it replied.`));
    this.pending.clear();
    const error = new Error(`${how}.`);
    this.running.abortAll(error);
    this.receiver.setGone?.(error);
  }
}

/** Cloning a frame costs for each key, even one that is `undefined`. */
function attach<F extends Frame>(frame: F, attachments: readonly ArrayBuffer[] | undefined): F {
  return attachments ? { ...frame, attachments } : frame;
}

/** By its tag, since it may be of another realm. */
function isBuffer(value: unknown): value is ArrayBuffer {
  return Object.prototype.toString.call(value) === '[object ArrayBuffer]';
}
