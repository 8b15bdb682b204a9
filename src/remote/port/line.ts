import { QueueFullError } from '../../index.js';
import { show } from '../../internal/checks.js';
import { MAX_BYTES } from '../../wire/limits.js';
import type { Packet, Receiver } from '../../wire/transport.js';
import { Exchange, type Line, notSentYet } from '../peer/exchange.js';
import {
  asText,
  attach,
  type Content,
  contentSize,
  type Frame,
  isFrame,
  isWellFormed,
  type Send,
} from '../peer/frames.js';
import { type Breach, BREACHES, cutOffError, GREETING_MS, inBackground, maxUnsent, portBurst } from '../peer/limits.js';
import { EarlyArrivals, EarlySends } from './early-sends.js';
import { type Emitter, endOf, listen } from './listen.js';

/** How many events may be on a port that a trusted end has not read. */
const MAX_UNREAD = 100_000;
/** An end says what it has read after so many events, or so much. */
const RECEIPT_EVERY = { count: 1000, size: 256 * 1024 };
/** A smaller buffer is cheaper to copy than to transfer. */
const TRANSFER_FROM = 16 * 1024;

const lastArrivals = new WeakMap<Emitter, EarlyArrivals>();

/** One link's end of a port that has two. */
export class PortLine implements Line {
  readonly exchange: Exchange;
  private readonly arrivals: EarlyArrivals;
  private readonly stopListening: () => void;
  private readonly greetingTimer: ReturnType<typeof setTimeout> | undefined;
  /** Until the other end has answered. */
  private early: EarlySends | undefined;
  private peer: 'there' | 'closed' | 'gone' = 'there';
  private peerId: string | undefined;
  private peerTakesAttachments = false;
  private unread = { count: 0, size: 0 };
  private read = { count: 0, size: 0 };

  constructor(
    private readonly port: Emitter,
    private readonly receiver: Receiver,
    private readonly isTrusted: boolean,
    private readonly takesAttachments: boolean,
  ) {
    this.exchange = new Exchange(this, receiver, isTrusted ? undefined : portBurst);
    this.early = new EarlySends(this.exchange.id);
    this.arrivals = lastArrivals.get(port)?.copy() ?? new EarlyArrivals();
    lastArrivals.set(port, this.arrivals);
    if (!isTrusted) this.greetingTimer = inBackground(setTimeout(() => this.cutOff(BREACHES.mute), GREETING_MS));
    const end = (how: string): void => this.end(new Error(`${how}.`));
    this.stopListening = listen(port, (data) => isFrame(data) && this.take(data), end);
    const ended = endOf(port);
    if (ended) end(ended);
    this.greet('open');
  }

  get isUsable(): boolean {
    return this.peer === 'there';
  }

  publish(packet: Packet): void {
    const { name, payload, attachments } = packet;
    const mustNotDrop = packet.isKept && !this.isTrusted;
    if (mustNotDrop && !this.isKeepingUp) throw notSentYet(packet);
    if (!this.isUsable) {
      if (!this.isTrusted) return;
      throw new Error(`'${name}' was not sent, since the other end of the port is ${this.peer}: close this link.`);
    }
    const { unread } = this;
    if (!this.isTrusted) {
      if (unread.size > this.maxUnread) return this.cutOff(BREACHES.stalled);
    } else if (unread.count >= MAX_UNREAD && !this.early) {
      throw new QueueFullError(
        `The other end of the port has ${MAX_UNREAD} events to read, so '${name}' was refused: send less.`,
      );
    }
    const frame = attach<Send>({ eventAggregator: 1, kind: 'event', name, payload }, attachments);
    // Before the port takes the attachments away.
    const size = contentSize(frame);
    this.send(frame);
    if (mustNotDrop && !this.isUsable) throw notSentYet(packet);
    unread.count++;
    unread.size += size;
  }

  send(frame: Send): void {
    // An early frame keeps its attachments, for the repeat.
    if (this.early) this.write(this.early.add(frame));
    else this.post(frame);
  }

  post(frame: Frame): void {
    const { attachments } = frame as Partial<Content>;
    if (!attachments) return this.write(frame);
    if (!this.peerTakesAttachments) return this.write(asText(frame));
    this.write(
      frame,
      attachments.filter(({ byteLength }) => byteLength >= TRANSFER_FROM),
    );
  }

  cutOff(breach: Breach): void {
    this.post({ eventAggregator: 1, kind: 'close', to: this.peerId, reason: breach.reason });
    this.stopListening();
    const error = cutOffError(breach);
    this.end(error);
    this.receiver.fail(error);
  }

  close(reason?: string): void {
    this.answered();
    this.post({ eventAggregator: 1, kind: 'close', to: this.peerId, ...(reason && { reason }) });
    this.stopListening();
  }

  private get maxUnread(): number {
    return maxUnsent(this.receiver.maxBytes ?? MAX_BYTES);
  }

  /** Half of the limit is left free, so that a backlog does not get the other end cut off. */
  private get isKeepingUp(): boolean {
    return this.isUsable && !this.early && this.unread.size <= this.maxUnread / 2;
  }

  private write(frame: Frame, transfer?: readonly ArrayBuffer[]): void {
    if (this.peer === 'gone') return;
    try {
      if (transfer) this.port.postMessage(frame, transfer);
      else this.port.postMessage(frame);
    } catch (cause) {
      if (this.isTrusted) throw cause;
      const error = new Error('The port refused a message.', { cause });
      this.end(error);
      this.receiver.fail(error);
    }
  }

  private greet(kind: 'open' | 'welcome'): void {
    this.post({ eventAggregator: 1, kind, from: this.exchange.id, takesAttachments: this.takesAttachments });
  }

  private answered(): void {
    const { early } = this;
    this.early = undefined;
    clearTimeout(this.greetingTimer);
    for (const frame of early?.repeats() ?? []) this.post(frame);
  }

  private take(frame: Frame): void {
    const { exchange, receiver } = this;
    if (!isWellFormed(frame)) {
      if (!this.isTrusted) return this.cutOff(BREACHES.garbled);
      return receiver.fail(new TypeError('A frame on the port was dropped, since it is malformed.'));
    }
    if (!exchange.admits(frame, contentSize(frame))) return;
    switch (frame.kind) {
      case 'event':
      case 'command':
      case 'cancel':
        return this.takeSend(frame);
      case 'reply':
        return exchange.take(frame);
      case 'sent':
        return this.reportMissed(Number.isInteger(frame.count) ? frame.count - this.arrivals.takenFrom(frame.from) : 0);
      case 'receipt':
        for (const key of ['count', 'size'] as const)
          if (Number.isInteger(frame[key])) this.unread[key] = Math.max(0, this.unread[key] - frame[key]);
        return;
      case 'open':
      case 'welcome':
        [this.peer, this.peerId, this.peerTakesAttachments] = ['there', frame.from, !!frame.takesAttachments];
        receiver.setGone?.(undefined);
        if (frame.kind === 'open') this.greet('welcome');
        return this.answered();
      case 'close': {
        if ((frame.to ?? exchange.id) !== exchange.id) return;
        if (frame.reason) return this.end(new Error(`The other end cut this one off: ${show(frame.reason)}.`));
        [this.peer, this.unread] = ['closed', { count: 0, size: 0 }];
        exchange.decline();
        return receiver.setGone?.(new Error('The other end of the port closed its link.'));
      }
    }
  }

  private takeSend(frame: Send): void {
    // Its sender did not yet know that this end takes text alone, and posts it again when it does.
    if (frame.kind !== 'cancel' && frame.attachments && !this.takesAttachments) return;
    if (!this.arrivals.accepts(frame)) return;
    if (frame.kind === 'event') {
      const { read } = this;
      read.size += contentSize(frame);
      if (++read.count >= RECEIPT_EVERY.count || read.size >= RECEIPT_EVERY.size) {
        this.read = { count: 0, size: 0 };
        this.post({ eventAggregator: 1, kind: 'receipt', ...read });
      }
    }
    this.exchange.take(frame);
  }

  private reportMissed(count: number): void {
    if (count <= 0) return;
    const text = `${count} messages were lost, since over 64 MiB were sent on a port before both ends had bridged: bridge sooner.`;
    this.receiver.fail(new Error(text));
  }

  private end(error: Error): void {
    const lost = this.isTrusted && this.early?.events;
    [this.peer, this.early] = ['gone', undefined];
    clearTimeout(this.greetingTimer);
    if (lost) this.receiver.fail(new Error(`${error.message} It had not answered, so ${lost} events may be lost.`));
    this.exchange.abandon(error);
    this.receiver.setGone?.(error);
  }
}
