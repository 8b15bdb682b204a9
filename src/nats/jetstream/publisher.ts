import type { StreamInfo } from '@nats-io/jetstream';
import { backoff } from '../../async/backoff.js';
import { sleep } from '../../async/deadline.js';
import type { Packet } from '../../remote/index.js';
import { type Envelope, originOf } from '../../wire/envelope.js';
import { fits, structuredHeaders } from '../cloud-events.js';
import { checkConnected, explained, isConnected, overMaxPayload } from '../connection.js';
import { eventSubject, ID_HEADER } from '../subjects.js';
import { holds } from './audit.js';
import { Code, hasCode, isPassing } from './errors.js';
import type { ServiceStreams } from './streams.js';

/** How long the server may take to confirm. Generous, since a burst waits in line, and an election takes seconds. */
const CONFIRM_MS = 30_000;
const RESEND = { firstMs: 250, factor: 2, maxMs: 2000 };

/** Stores one link's events. One that gets no confirmation is sent again, and its id keeps it from being stored twice. */
export class Publisher {
  /** One question to the server, for all the sends that found no stream at once. */
  private lookUp: Promise<StreamInfo | undefined> | undefined;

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

    const deadline = performance.now() + CONFIRM_MS;
    let cause: unknown;
    // Two tries at least, since a blocked thread takes its own delay for the server's.
    for (let tries = 0; tries < 2 || performance.now() < deadline; await sleep(backoff(RESEND, tries++))) {
      try {
        if (isConnected(connection) || connection.isClosed())
          return void (await this.streams.store(subject, data, header));
      } catch (error) {
        await this.checkWorthRepeating(name, subject, (cause = error) as Error);
      }
    }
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
