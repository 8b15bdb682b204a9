import type { Packet } from '../../wire/transport.js';
import { attach, type Send } from '../peer/frames.js';
import { type Data, writeFrame } from './framing.js';
import type { Socket } from './socket.js';

const AS_TEXT = { binary: false };

/** An event's frame, written once for any number of sockets. */
export class WrittenEvent {
  readonly frame: Send;
  private readonly data: Data;
  private utf8: Uint8Array | undefined;

  constructor(readonly packet: Packet) {
    const { name, payload, attachments } = packet;
    this.frame = attach<Send>({ eventAggregator: 1, kind: 'event', name, payload }, attachments);
    this.data = writeFrame(this.frame);
  }

  sendOn(socket: Socket): void {
    const { data } = this;
    // `ws` would encode a string again for each socket, and keep a copy for each one that lags.
    if (typeof data === 'string' && socket._receiver) socket.send((this.utf8 ??= Buffer.from(data)), AS_TEXT);
    else socket.send(data);
  }
}

/** The links of one bus are given the same packet, one after another, so the last is all that needs keeping. */
let last: WrittenEvent | undefined;

export function writtenEvent(packet: Packet): WrittenEvent {
  if (last?.packet === packet) return last;
  if (!last) void Promise.resolve().then(() => (last = undefined));
  return (last = new WrittenEvent(packet));
}
