// JetStream's API is JSON over request and reply. Its client package gives the types alone, so that `/nats` loads
// without it, in Node and in any bundler.
import { setTimeout as delay } from 'node:timers/promises';
import type { ApiError, ConsumerConfig, ConsumerInfo, StreamConfig, StreamInfo } from '@nats-io/jetstream';
import { headers, type MsgHdrs, type NatsConnection } from '@nats-io/transport-node';
import { explained } from './connection.js';
import { ID_HEADER } from './subjects.js';

const TIMEOUT_MS = 5000;
const UNSETTLED_MS = 400;

/**
 * A cluster calls a repeat a duplicate with no sequence while it has not yet agreed on the first, which may still be
 * lost. It does the same, for the whole duplicate window, after it has refused the first. So the fourth such answer for
 * one id gives the message another, and the same in every process.
 */
export function noteUnsettled(header: MsgHdrs, count: number): void {
  if (count % 4 === 0) header.set(ID_HEADER, `${header.get(ID_HEADER)} again`);
}

/** The server's `err_code` values that matter here. */
export const Code = {
  noPeers: 10005,
  unavailable: 10008,
  consumerNotFound: 10014,
  messageNotFound: 10037,
  messageTooLarge: 10054,
  streamNotFound: 10059,
  streamOffline: 10118,
  consumerOffline: 10119,
  ackPendingOverLimit: 10121,
  duplicateInProcess: 10158,
  tooManyRequests: 10167,
} as const;

const PASSING: readonly number[] = [
  Code.unavailable,
  Code.streamOffline,
  Code.consumerOffline,
  Code.duplicateInProcess,
  Code.tooManyRequests,
];

/** The server's refusal. */
export class JetStreamApiError extends Error {
  override readonly name = 'JetStreamApiError';
  readonly code: number | undefined;

  constructor({ description, err_code }: ApiError) {
    super(description);
    this.code = err_code;
  }
}

/** Nobody answered, as while a server restarts or a cluster elects a leader. */
export class NoAnswerError extends Error {
  override readonly name = 'NoAnswerError';
}

export function hasCode(error: unknown, code: number): boolean {
  return error instanceof JetStreamApiError && error.code === code;
}

/** Whether trying again may help, with nothing mended. */
export function isPassing(error: unknown): boolean {
  if (error instanceof JetStreamApiError) return !error.code || PASSING.includes(error.code);
  return error instanceof NoAnswerError || (error instanceof Error && isPassing(error.cause));
}

export interface StoredMessage {
  readonly subject: string;
  readonly seq: number;
  readonly time: string;
  readonly data: Buffer;
  readonly header: MsgHdrs;
}

export class Api {
  readonly prefix: string;

  constructor(
    private readonly connection: NatsConnection,
    domain: string | undefined,
  ) {
    this.prefix = domain ? `$JS.${domain}.API` : '$JS.API';
  }

  streamInfo(stream: string, timeoutMs?: number): Promise<StreamInfo | undefined> {
    return unless(Code.streamNotFound, this.call(`STREAM.INFO.${stream}`, undefined, timeoutMs));
  }

  createStream(config: Partial<StreamConfig>): Promise<StreamInfo> {
    return this.call(`STREAM.CREATE.${config.name}`, config);
  }

  async isHeld(subject: string): Promise<boolean> {
    return !!(await this.call<{ streams?: string[] }>('STREAM.NAMES', { subject })).streams?.length;
  }

  consumerInfo(stream: string, consumer: string): Promise<ConsumerInfo | undefined> {
    return unless(Code.consumerNotFound, this.call(`CONSUMER.INFO.${stream}.${consumer}`));
  }

  /** Creates a durable consumer, or updates it. */
  saveConsumer(stream: string, config: Partial<ConsumerConfig>): Promise<ConsumerInfo> {
    const { durable_name: name, filter_subject: filter } = config;
    return this.call(`CONSUMER.CREATE.${stream}.${name}${filter && filter !== '>' ? `.${filter}` : ''}`, {
      stream_name: stream,
      config,
    });
  }

  async message(
    stream: string,
    query: { seq?: number; last_by_subj?: string; next_by_subj?: string },
  ): Promise<StoredMessage | undefined> {
    type Found = { message: { subject: string; seq: number; time: string; data?: string; hdrs?: string } };
    const found = await unless(Code.messageNotFound, this.call<Found>(`STREAM.MSG.GET.${stream}`, query));
    if (!found) return undefined;
    const { subject, seq, time, data = '', hdrs = '' } = found.message;
    const header = headers();
    for (const [, name, value] of Buffer.from(hdrs, 'base64')
      .toString()
      .matchAll(/\r\n([!-9;-~]+):([^\r\n]*)/g))
      header.append(name, value);
    return { subject, seq, time, data: Buffer.from(data, 'base64'), header };
  }

  async deleteMessage(stream: string, seq: number): Promise<void> {
    await this.call(`STREAM.MSG.DELETE.${stream}`, { seq, no_erase: true });
  }

  async purge(stream: string, filter: string): Promise<void> {
    await this.call(`STREAM.PURGE.${stream}`, { filter });
  }

  /** Stores a message in whichever stream holds its subject, and says whether it was new. */
  async store(subject: string, data: string | Uint8Array, header?: MsgHdrs): Promise<boolean> {
    for (let unsettled = 1; ; unsettled++) {
      type Answer = { stream?: string; seq?: number; duplicate?: boolean };
      const { stream, seq, duplicate } = await this.request<Answer>(subject, data, header);
      if (!stream) throw new Error(`Something other than a stream answered on ${subject}.`);
      if (seq || !header?.has(ID_HEADER)) return !duplicate;
      noteUnsettled(header, unsettled);
      await delay(UNSETTLED_MS);
    }
  }

  private call<T>(operation: string, body?: object, timeoutMs?: number): Promise<T> {
    return this.request(`${this.prefix}.${operation}`, body ? JSON.stringify(body) : '', undefined, timeoutMs);
  }

  private async request<T>(
    subject: string,
    data: string | Uint8Array,
    header?: MsgHdrs,
    timeout = TIMEOUT_MS,
  ): Promise<T> {
    const reply = await this.connection.request(subject, data, { timeout, headers: header }).catch((cause: Error) => {
      const error = explained(cause);
      if (error !== cause || !['TimeoutError', 'RequestError'].includes(cause.name)) throw error;
      throw new NoAnswerError(`JetStream did not answer on ${subject}: ${cause.message}`, { cause });
    });
    const answer = reply.json<T & { error?: ApiError }>();
    if (answer.error) throw new JetStreamApiError(answer.error);
    return answer;
  }
}

async function unless<T>(code: number, answer: Promise<T>): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (hasCode(error, code)) return undefined;
    throw error;
  }
}
