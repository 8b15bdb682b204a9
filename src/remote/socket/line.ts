import { settlesWithin } from '../../async/deadline.js';
import { QueueFullError } from '../../index.js';
import { textOf } from '../../internal/values.js';
import { CLOSING_MS, MAX_BYTES, showSize } from '../../wire/limits.js';
import type { Packet, Receiver } from '../../wire/transport.js';
import { Exchange, type Line, notSentYet } from '../peer/exchange.js';
import { asText, type Content, contentSize, type Frame, type Send } from '../peer/frames.js';
import {
  type Breach,
  BREACHES,
  cutOffError,
  FRAME_ROOM,
  inBackground,
  maxHeld,
  maxUnsent,
  socketBurst,
} from '../peer/limits.js';
import { byteLengthOf, readFrame, writeFrame } from './framing.js';
import { Pings } from './pings.js';
import { Pulse } from './pulse.js';
import { CONNECTING, hasDialled, limitPayload, OPEN, type Socket, willReconnect } from './socket.js';
import { type WrittenEvent, writtenEvent } from './written-event.js';

/** How much may wait for a trusted end. */
const MAX_UNSENT = 64 * 1024 * 1024;
/** The reason with which a link closes its socket, when it has answered every command that it ran. */
const LINK_CLOSED = 'The link closed';

/** One link's end of a WebSocket. */
export class SocketLine implements Line {
  readonly exchange: Exchange;
  private readonly pings = new Pings(() => this.post({ eventAggregator: 1, kind: 'ping' }));
  private readonly pulse: Pulse | undefined;
  private readonly maxUnsent: number;
  private readonly maxHeld: number;
  private readonly isStranger: boolean;
  /** It is `waiting` until the other end has greeted, and again while the socket reconnects. */
  private state: 'waiting' | 'ready' | 'gone' = 'waiting';
  /** Whether this end has closed its link. What the other end sent before it knew may still arrive. */
  private hasClosed = false;
  private held: Send[] = [];
  private heldSize = 0;
  private peerTakesAttachments = false;
  /** Why the last connection was lost, until there is another. */
  private gap: Error | undefined;
  private socketError: unknown;
  /** Tells `close` that the other end has greeted, or that the socket has closed. */
  private wake: (() => void) | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly receiver: Receiver,
    private readonly isTrusted: boolean,
    private readonly takesAttachments: boolean,
  ) {
    const { maxBytes = MAX_BYTES } = receiver;
    // A page takes as much as its server sends.
    this.isStranger = !isTrusted && !hasDialled(socket);
    this.exchange = new Exchange(this, receiver, this.isStranger ? socketBurst : undefined);
    this.pulse = isTrusted ? undefined : new Pulse(this, this.pings);
    this.maxUnsent = Math.max(maxUnsent(maxBytes), isTrusted ? MAX_UNSENT : 0);
    this.maxHeld = isTrusted || this.isStranger ? this.maxUnsent : maxHeld(maxBytes);
    if (this.isStranger) limitPayload(socket, maxBytes + FRAME_ROOM);
    socket.binaryType = 'arraybuffer';
    // They stay for good, since the socket ends with the link, and `ws` throws an error that has no listener.
    socket.addEventListener('open', () => this.opened());
    socket.addEventListener('message', (event) => this.take((event as MessageEvent).data));
    socket.addEventListener('error', (event) => this.failed((event as ErrorEvent).error));
    socket.addEventListener('close', (event) => this.closed(event as CloseEvent));
    if (socket.readyState === OPEN) this.opened();
    else if (socket.readyState !== CONNECTING && !willReconnect(socket)) this.end(new Error('The socket is closed.'));
  }

  get isUsable(): boolean {
    return this.state !== 'gone';
  }

  publish(packet: Packet): void | Promise<void> {
    if (packet.isKept && !this.isKeepingUp) throw notSentYet(packet);
    if (!this.isUsable) {
      if (this.isTrusted)
        throw new Error(`'${packet.name}' was not sent, since the socket is closed: close this link.`);
      return;
    }
    const written = writtenEvent(packet);
    try {
      this.send(written.frame, written);
    } catch (error) {
      if (this.isTrusted || packet.isKept) throw error;
      this.receiver.fail(error);
    }
    if (packet.isKept) return this.pings.confirm(packet.name);
  }

  send(frame: Send, written?: WrittenEvent): void {
    if (frame.kind === 'cancel') {
      // A command that nobody waits for must not run when the other end is back.
      this.held = this.held.filter((each) => each.kind !== 'command' || each.ticket !== frame.ticket);
      this.heldSize = this.held.reduce((sum, each) => sum + contentSize(each), 0);
      return this.post(frame);
    }
    // A socket that is closing takes nothing. A command learns of that when it has closed, and an event would not.
    const isWaiting = this.state === 'waiting' || (frame.kind === 'event' && this.socket.readyState !== OPEN);
    const limit = isWaiting ? this.maxHeld : this.maxUnsent;
    const isFull = (isWaiting ? this.heldSize : this.socket.bufferedAmount) > limit;
    if (isFull && !this.isStranger) {
      throw new QueueFullError(
        `Over ${showSize(limit)} wait for the socket, so '${frame.name}' was not sent: send less.`,
      );
    }
    if (isFull) return this.cutOff(BREACHES.stalled);
    if (!isWaiting) return this.write(frame, written);
    this.held.push(frame);
    this.heldSize += contentSize(frame);
  }

  post(frame: Frame): void {
    if (this.state !== 'ready') return;
    // It may ask, and never read the answers.
    if (this.isStranger && this.socket.bufferedAmount > this.maxUnsent) this.cutOff(BREACHES.stalled);
    else this.write(frame);
  }

  cutOff(breach: Breach): void {
    const { socket } = this;
    const error = cutOffError(breach);
    // Reconnecting at once to something that is no link would never end.
    if (willReconnect(socket) && breach !== BREACHES.garbled) {
      this.interrupt(error);
      socket.reconnect!(breach.code, breach.reason);
    } else {
      this.end(error);
      this.hangUp(breach.code, breach.reason);
    }
    this.receiver.fail(error);
  }

  async close(reason = LINK_CLOSED): Promise<void> {
    const { socket } = this;
    const woken = (): Promise<boolean> => settlesWithin(new Promise<void>((wake) => (this.wake = wake)), CLOSING_MS);
    if (this.held.length) await woken();
    if (this.state === 'gone') return;
    this.reportHeld('The link closed.');
    [this.state, this.hasClosed] = ['gone', true];
    this.pings.abandon();
    this.pulse?.stop();
    const flushed = socket.bufferedAmount > 0 ? woken() : true;
    this.hangUp(1000, reason);
    if (!(await flushed))
      this.receiver.fail(new Error('The link closed, and the other end has not read all it was sent.'));
  }

  /** Half of the limit is left free, so that a backlog does not get the other end cut off. */
  private get isKeepingUp(): boolean {
    const { readyState, bufferedAmount } = this.socket;
    return (
      this.state === 'ready' && readyState === OPEN && bufferedAmount <= this.maxUnsent / 2 && !this.pings.isOverdue
    );
  }

  private write(frame: Frame, written?: WrittenEvent): void {
    // A socket that is closing logs an error, and one that reconnects would keep the frame for the next connection.
    if (this.socket.readyState !== OPEN) return;
    if ((frame as Partial<Content>).attachments && !this.peerTakesAttachments)
      this.socket.send(writeFrame(asText(frame)));
    else if (written) written.sendOn(this.socket);
    else this.socket.send(writeFrame(frame));
  }

  private greet(kind: 'open' | 'welcome'): void {
    this.write({ eventAggregator: 1, kind, takesAttachments: this.takesAttachments });
  }

  private opened(): void {
    if (this.state === 'gone') return;
    this.socketError = undefined;
    this.pulse?.start();
    this.greet('open');
  }

  private take(data: unknown): void {
    if (this.state === 'gone' && !this.hasClosed) return;
    const frame = readFrame(data);
    if (!frame) {
      if (!this.isTrusted) return this.cutOff(BREACHES.garbled);
      return this.receiver.fail(new TypeError('A message on the socket was dropped, since it is no frame of a link.'));
    }
    const isAskedFor = frame.kind === 'pong' && this.pings.expectsAnswer;
    if (this.isStranger && !isAskedFor && !this.exchange.admits(frame, byteLengthOf(data as string | ArrayBuffer)))
      return;
    if (this.state === 'waiting') {
      if (frame.kind === 'open' || frame.kind === 'welcome') this.greeted(frame.kind, !!frame.takesAttachments);
      return;
    }
    this.pulse?.heard();
    // After a close, an event is reported as dropped, and nothing is answered.
    switch (frame.kind) {
      case 'ping':
        return this.post({ eventAggregator: 1, kind: 'pong' });
      case 'pong':
        return this.pings.takeAnswer();
      case 'event':
      case 'command':
      case 'cancel':
      case 'reply':
        return this.exchange.take(frame);
    }
  }

  private greeted(kind: 'open' | 'welcome', takesAttachments: boolean): void {
    const { held, gap } = this;
    [this.state, this.held, this.heldSize, this.gap] = ['ready', [], 0, undefined];
    this.peerTakesAttachments = takesAttachments;
    this.pulse?.heard();
    // This end's own greeting is lost if it came before the other end had bridged.
    if (kind === 'open') this.greet('welcome');
    for (const frame of held) this.write(frame);
    this.wake?.();
    if (gap) this.receiver.reconnected?.(gap);
  }

  /** `ws` refuses what breaks the protocol or its size limit, and closes the socket with a code of its own. */
  private failed(error: unknown): void {
    this.socketError = error;
    const code = (error as { code?: unknown } | undefined)?.code;
    if (!this.isStranger || this.state === 'gone' || !String(code).startsWith('WS_ERR_')) return;
    this.cutOff(code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH' ? BREACHES.oversized : BREACHES.garbled);
  }

  private closed({ code, reason }: CloseEvent): void {
    if (this.state === 'gone') return this.wake?.();
    if (reason === LINK_CLOSED && this.state === 'ready') this.exchange.decline();
    const why = reason ? JSON.stringify(reason) : this.socketError && textOf(this.socketError);
    const error = new Error(`The socket closed with code ${code}${why ? `: ${why as string}` : ''}.`);
    if (!willReconnect(this.socket)) return this.end(error);
    // The link goes on, so its `closed` will not say that the server has cut this end off.
    const wasCutOff = code === 1009 || Object.values(BREACHES).some((breach) => breach.code === code);
    if (wasCutOff && this.state === 'ready') this.receiver.fail(error);
    this.interrupt(error);
  }

  /** The connection is lost, and the socket will make another. What is held goes on waiting. */
  private interrupt(error: Error): void {
    const wasReady = this.state === 'ready';
    this.state = 'waiting';
    this.gap ??= error;
    this.pings.abandon();
    this.pulse?.stop();
    if (wasReady) this.exchange.abandon(error);
  }

  private end(error: Error): void {
    [this.state, this.hasClosed] = ['gone', false];
    this.pings.abandon();
    this.pulse?.stop();
    // Pages come and go, and what one has missed is no fault of the server.
    if (this.isStranger) this.held = [];
    this.reportHeld(error.message);
    this.wake?.();
    this.exchange.abandon(error);
    this.receiver.setGone?.(error);
  }

  private reportHeld(how: string): void {
    const lost = this.held.splice(0).filter(({ kind }) => kind === 'event').length;
    if (lost) this.receiver.fail(new Error(`${how} The other end had not answered, so ${lost} events were not sent.`));
  }

  private hangUp(code: number, reason: string): void {
    const { socket } = this;
    socket.close(code, reason);
    if (!socket.terminate) return;
    // `ws` would keep what is unsent, and read on, for half a minute.
    const timer = inBackground(setTimeout(() => socket.terminate!(), CLOSING_MS));
    socket.addEventListener('close', () => clearTimeout(timer));
  }
}
