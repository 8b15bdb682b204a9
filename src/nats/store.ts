// The names and the streams of one service. Users' stored messages depend on every name here: see docs/wire-format.md.
import type { StreamConfig, StreamInfo } from '@nats-io/jetstream';
import { nanos, type NatsConnection } from '@nats-io/transport-node';
import { textOf } from '../internal/values.js';
import { Api, JetStreamApiError, NoAnswerError } from './api.js';
import { asWord, eventSubject } from './subjects.js';

export const DEAD_KINDS = ['dead', 'replay', 'attempts'] as const;

export interface StoreOptions {
  readonly prefix: string;
  readonly service: string;
  readonly stream: string;
  readonly maxAgeMs: number;
  readonly domain: string | undefined;
  readonly replicas: number | undefined;
}

export class Store {
  readonly api: Api;
  readonly prefix: string;
  readonly service: string;
  readonly stream: string;
  /** Holds dead letters, their replays, and the counts of failed attempts. Nothing in it expires. */
  readonly deadStream: string;

  constructor(
    readonly connection: NatsConnection,
    readonly options: StoreOptions,
  ) {
    this.api = new Api(connection, options.domain);
    this.prefix = options.prefix;
    this.service = options.service;
    this.stream = options.stream;
    this.deadStream = `${options.stream}_DEAD`;
  }

  /** A subject of this service: in the dead-letter stream, or in that of the places. */
  subject(kind: (typeof DEAD_KINDS)[number] | 'places', rest: string): string {
    return `${this.prefix}.${kind}.${asWord(this.service)}.${rest}`;
  }

  /** The message name at the end of such a subject. */
  nameIn(kind: 'dead' | 'replay', subject: string): string {
    return subject.slice(this.subject(kind, '').length);
  }

  /** Creates the streams that are missing. One that exists is left as its owner configured it. */
  async ensureStreams(): Promise<{ events: StreamInfo; dead: StreamInfo }> {
    const { prefix, maxAgeMs, replicas } = this.options;
    const events = await this.ensure({
      name: this.stream,
      subjects: [eventSubject(prefix, '>')],
      max_age: maxAgeMs === Infinity ? 0 : nanos(maxAgeMs),
      num_replicas: replicas,
    });
    const dead = await this.ensure({
      name: this.deadStream,
      subjects: DEAD_KINDS.map((kind) => `${prefix}.${kind}.>`),
      num_replicas: replicas ?? events.config.num_replicas,
    });
    return { events, dead };
  }

  async ensure(config: Partial<StreamConfig> & { name: string; subjects: string[] }): Promise<StreamInfo> {
    const { api } = this;
    const { name, subjects } = config;
    try {
      // Another service may create it in between, with other limits.
      return (
        (await api.streamInfo(name)) ??
        (await api
          .createStream(config)
          .catch(async (refusal) => (await api.streamInfo(name)) ?? Promise.reject(refusal)))
      );
    } catch (cause) {
      let advice = '';
      if (cause instanceof NoAnswerError) advice = ': start nats-server with --jetstream, and check `domain`';
      else if (/overlap/.test(textOf(cause))) advice = ': give all services of one prefix the same `stream`';
      else if (cause instanceof JetStreamApiError)
        advice = `: check \`replicas\`, or create it yourself for ${subjects.join(', ')}`;
      throw new Error(`The stream ${name} could not be opened (${textOf(cause)})${advice}.`, { cause });
    }
  }
}
