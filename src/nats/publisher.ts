import type { ApiError, StreamInfo } from '@nats-io/jetstream';
import type { Msg, MsgHdrs } from '@nats-io/transport-node';
import type { Packet } from '../remote/index.js';
import { type Envelope, originOf } from '../wire/envelope.js';
import { Code, isPassing, JetStreamApiError, noteUnsettled } from './api.js';
import { holds } from './audit.js';
import { fits, structuredHeaders } from './cloud-events.js';
import { checkConnected, isConnected, overMaxPayload } from './connection.js';
import { Inbox, isNoResponders, type Waiter } from './inbox.js';
import type { Store } from './store.js';
import { eventSubject, ID_HEADER } from './subjects.js';

// Time is counted in ticks, so that a blocked thread does not take its own delay for the server's.
const TICK_MS = 250;
const SILENT_TICKS = 4;
/** How long the server may take to confirm: 30 s. Generous, since a burst waits in line. */
const TIMEOUT_TICKS = 120;

interface Send extends Waiter {
  readonly name: string;
  readonly data: Uint8Array;
  readonly header: MsgHdrs;
  readonly startTick: number;
  reply: string;
  sentTick: number;
  order: number;
  unsettled: number;
  /** Why it was not stored, where the server has said so and may yet store it. */
  refusal?: 'no stream' | 'not now';
}

/** Stores one link's events. One that gets no confirmation is sent again, and its id keeps it from being stored twice. */
export class Publisher {
  private readonly sends = new Set<Send>();
  private readonly inbox: Inbox;
  private timer: NodeJS.Timeout | undefined;
  private tick = 0;
  private sent = 0;
  private confirmedOrder = 0;
  private confirmedTick = 0;
  private isChecking = false;

  constructor(private readonly store: Store) {
    this.inbox = new Inbox(store.connection);
  }

  publish({ name, id, payload }: Packet): Promise<void> {
    return new Promise((resolve, reject) => {
      const { connection, prefix } = this.store;
      checkConnected(connection, name);
      const data = Buffer.from(payload);
      // As JSON, so that no id can end the header's line.
      const header = structuredHeaders({ [ID_HEADER]: `${name} ${JSON.stringify(id)} ${this.senderOf(payload)}` });
      if (!fits(connection, data, header)) header.delete('Content-Type');
      if (!fits(connection, data, header)) throw overMaxPayload(connection, `'${name}'`);
      const end = (error?: Error): void => {
        this.sends.delete(send);
        this.inbox.forget(send.reply);
        if (error) reject(error);
        else resolve();
      };
      const send: Send = {
        name,
        data,
        header,
        subject: eventSubject(prefix, name),
        startTick: this.tick,
        reply: '',
        sentTick: 0,
        order: 0,
        unsettled: 0,
        refusal: undefined,
        take: (reply) => this.take(send, reply, end),
        fail: end,
      };
      send.reply = this.inbox.expect(send);
      this.sends.add(send);
      this.timer ??= setInterval(() => this.sweep(), TICK_MS);
      this.transmit(send);
    });
  }

  close(): void {
    clearInterval(this.timer);
    this.inbox.close();
  }

  /** An id is unique within its service. That of a forwarded event is the one that sent it first. */
  private senderOf(payload: string): string {
    const event = payload.includes('"busvia":')
      ? (JSON.parse(payload) as { source: string; busvia?: string })
      : undefined;
    if (!event?.busvia) return this.store.service;
    const { source, service } = originOf({ source: event.source, via: JSON.parse(event.busvia) as Envelope['via'] });
    return JSON.stringify(service ?? source).slice(1, -1);
  }

  private transmit(send: Send): void {
    send.sentTick = this.tick;
    send.order = ++this.sent;
    send.refusal = undefined;
    try {
      this.store.connection.publish(send.subject, send.data, { headers: send.header, reply: send.reply });
    } catch (error) {
      send.fail(error as Error);
    }
  }

  private take(send: Send, reply: Msg, end: (error?: Error) => void): void {
    if (isNoResponders(reply)) return void (send.refusal = 'no stream');
    let answer: { stream?: string; seq?: number; error?: ApiError } | undefined;
    try {
      answer = reply.json();
    } catch {
      // A plain subscriber of the subject may answer too, which confirms nothing.
    }
    if (answer?.error?.code) {
      const cause = new JetStreamApiError(answer.error);
      if (isPassing(cause)) send.refusal = 'not now';
      else if (cause.code !== Code.messageTooLarge) end(cause);
      else
        end(
          new RangeError(
            `'${send.name}' is over the max_msg_size of its stream: send a reference to the data, or raise that limit.`,
            { cause },
          ),
        );
    } else if (answer?.stream && answer.seq) {
      this.confirmedOrder = Math.max(this.confirmedOrder, send.order);
      this.confirmedTick = this.tick;
      end();
    } else if (answer?.stream) noteUnsettled(send.header, ++send.unsettled);
  }

  private sweep(): void {
    this.tick++;
    if (!this.sends.size) this.timer = void clearInterval(this.timer);
    for (const send of this.sends) {
      if (this.tick - send.startTick < TIMEOUT_TICKS) break;
      send.fail(
        new Error(
          `'${send.name}' was not confirmed in 30 s, and may or may not be stored: send it again with the same \`id\`.`,
        ),
      );
    }
    if (!this.isChecking && isConnected(this.store.connection) && this.lost().length) void this.sendAgain();
  }

  /** While confirmations come in order, the rest of a burst is only waiting in line. */
  private lost(): Send[] {
    const isSilent = this.tick - this.confirmedTick > SILENT_TICKS;
    return [...this.sends].filter(
      ({ refusal, sentTick, order }) =>
        refusal ?? (this.tick - sentTick > SILENT_TICKS && (isSilent || order < this.confirmedOrder)),
    );
  }

  /** It asks first, so that copies do not pile up before a server that is stalled or has no leader. */
  private async sendAgain(): Promise<void> {
    const { api, stream } = this.store;
    let info: StreamInfo | undefined;
    this.isChecking = true;
    try {
      info = await api.streamInfo(stream, 1000);
    } catch {
      // The next tick asks again, and each send has its own time-out.
      return;
    } finally {
      this.isChecking = false;
    }
    if (info && info.config.num_replicas > 1 && !info.cluster?.leader) return;
    for (const send of this.lost()) {
      const { name, subject, refusal } = send;
      if (info && (refusal !== 'no stream' || holds(info.config, subject))) this.transmit(send);
      else
        send.fail(
          new Error(`'${name}' was not stored, since no stream holds ${subject}: ${stream} was deleted or changed.`),
        );
    }
  }
}
