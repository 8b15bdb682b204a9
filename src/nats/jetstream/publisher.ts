import type { StreamInfo } from '@nats-io/jetstream';
import type { MsgHdrs } from '@nats-io/transport-node';
import { backoff } from '../../async/backoff.js';
import { sleep } from '../../async/deadline.js';
import { LinkedList } from '../../internal/values.js';
import type { Packet } from '../../remote/index.js';
import { type Envelope, originOf } from '../../wire/envelope.js';
import { fits, structuredHeaders } from '../cloud-events.js';
import { checkConnected, explained, isConnected, overMaxPayload } from '../connection.js';
import { eventSubject, ID_HEADER } from '../subjects.js';
import { holds } from './audit.js';
import { Code, hasCode, isPassing } from './errors.js';
import type { ServiceStreams } from './streams.js';

/** How long the server may take to confirm. Generous, since an election takes seconds. */
const CONFIRM_MS = 30_000;
/** The client's time-out for one try. */
const TRY_MS = 5000;
const RESEND = { firstMs: 250, factor: 2, maxMs: 2000 };
/** The rest of a burst waits here. At the server it would time out in line, and be sent again. */
const MAX_UNCONFIRMED = 1000;

/** Stores one link's events. One that gets no confirmation is sent again, and its id keeps it from being stored twice. */
export class Publisher {
  /** One question to the server, for all the sends that found no stream at once. */
  private lookUp: Promise<StreamInfo | undefined> | undefined;

  private readonly line = new LinkedList<() => void>();
  private unconfirmed = 0;
  /** When a send was last given up, unless one has been confirmed since. */
  private gaveUpAt = -Infinity;

  constructor(private readonly streams: ServiceStreams) {}

  async publish({ name, id, payload }: Packet): Promise<void> {
    const { connection, options } = this.streams;
    checkConnected(connection, name);
    const subject = eventSubject(options.prefix, name);
    const data = Buffer.from(payload);
    // As JSON, so that no id can end the header's line.
    const header = structuredHeaders({ [ID_HEADER]: `${name} ${JSON.stringify(id)} ${this.senderOf(payload)}` });
    if (!fits(connection, data, header)) header.delete('Content-Type');
    if (!fits(connection, data, header)) throw overMaxPayload(connection, `'${name}'`);

    const send = (): Promise<void> => this.sendUntilConfirmed(name, subject, data, header);
    try {
      await (++this.unconfirmed > MAX_UNCONFIRMED ? this.inTurn(name, send) : send());
    } finally {
      this.unconfirmed--;
      if (this.line.size) this.line.shift()();
    }
  }

  /** The send starts within the call that frees its place, so that no newcomer overtakes it. */
  private inTurn(name: string, send: () => Promise<void>): Promise<void> {
    const since = performance.now();
    return new Promise((resolve, reject) =>
      this.line.add(() => {
        if (since > this.gaveUpAt) resolve(send());
        else reject(new Error(`'${name}' was not sent, since JetStream confirmed nothing in 30 s.`));
      }),
    );
  }

  private async sendUntilConfirmed(name: string, subject: string, data: Uint8Array, header: MsgHdrs): Promise<void> {
    const { connection } = this.streams;
    let cause: unknown;
    for (let tries = 0, waitedMs = 0; waitedMs < CONFIRM_MS; tries++) {
      const startedAt = performance.now();
      try {
        if (isConnected(connection) || connection.isClosed()) {
          await this.streams.store(subject, data, header);
          return void (this.gaveUpAt = -Infinity);
        }
      } catch (error) {
        await this.checkWorthRepeating(name, subject, (cause = error) as Error);
      }
      const pauseMs = backoff(RESEND, tries);
      // Capped, so that a blocked thread does not take its own delay for the server's.
      waitedMs += Math.min(performance.now() - startedAt, TRY_MS) + pauseMs;
      await sleep(pauseMs);
    }
    this.gaveUpAt = performance.now();
    const text = `'${name}' was not confirmed in 30 s, and may or may not be stored: send it again with the same \`id\`.`;
    throw new Error(text, { cause });
  }

  private async checkWorthRepeating(name: string, subject: string, cause: Error): Promise<void> {
    const { events } = this.streams;
    if (hasCode(cause, Code.messageTooLarge)) {
      const text = `'${name}' is over the max_msg_size of its stream: send a reference to the data, or raise that limit.`;
      throw new RangeError(text, { cause });
    }
    // A plain subscriber of the subject may answer before the stream does, which confirms nothing.
    if (!isPassing(cause) && cause.name !== 'SyntaxError') throw explained(cause);
    // This is the client's word for "no responders", which a stream without a leader gives too.
    if (cause.name !== 'JetStreamNotEnabled') return;
    this.lookUp ??= this.streams.info(events).finally(() => (this.lookUp = undefined));
    const isGone = await this.lookUp.then(
      (info) => !info || !holds(info.config, subject),
      () => false,
    );
    if (isGone)
      throw new Error(`'${name}' was not stored, since no stream holds ${subject}: ${events} was deleted or changed.`);
  }

  /** An id is unique within its service. That of a forwarded event is the one that sent it first. */
  private senderOf(payload: string): string {
    const event = payload.includes('"busvia":')
      ? (JSON.parse(payload) as { source: string; busvia?: string })
      : undefined;
    if (!event?.busvia) return this.streams.options.service;
    const { source, service } = originOf({ source: event.source, via: JSON.parse(event.busvia) as Envelope['via'] });
    return JSON.stringify(service ?? source).slice(1, -1);
  }
}
