// Users' stored messages depend on every name here: see docs/formats.md.
import type { JetStreamClient, JetStreamManager, StreamConfig, StreamInfo } from '@nats-io/jetstream';
import { type MsgHdrs, nanos, type NatsConnection } from '@nats-io/transport-node';
import { sleep } from '../../async/deadline.js';
import { asWord, eventSubject, ID_HEADER } from '../subjects.js';
import { Code, hasCode, ignoring, isPassing, isRefusal, reasonOf } from './errors.js';
import { loadClient } from './load.cjs';

export const DEAD_KINDS = ['dead', 'replay', 'attempts'] as const;

/** Server 2.15 allows a stream 1,000 consumers unless it names a number, and each service has one for each class. */
const MAX_CONSUMERS = 1_000_000;
const UNCONFIRMED_MS = 1000;

export interface StreamOptions {
  readonly prefix: string;
  readonly service: string;
  readonly stream: string;
  readonly maxAgeMs: number;
  readonly domain: string | undefined;
  readonly replicas: number | undefined;
}

export interface StreamInfos {
  readonly events: StreamInfo;
  readonly dead: StreamInfo;
}

/** The streams and subjects of one service, and the client that reaches them. */
export class ServiceStreams {
  readonly client: JetStreamClient;
  /** The name of the stream of the events. */
  readonly events: string;
  /** That of the dead letters, their replays, and the counts of failed attempts. Nothing in it expires. */
  readonly dead: string;

  private constructor(
    readonly connection: NatsConnection,
    readonly manager: JetStreamManager,
    readonly options: StreamOptions,
  ) {
    this.client = manager.jetstream();
    this.events = options.stream;
    this.dead = `${options.stream}_DEAD`;
  }

  static async open(connection: NatsConnection, options: StreamOptions): Promise<ServiceStreams> {
    const manager = await loadClient().jetstreamManager(connection, { domain: options.domain, checkAPI: false });
    return new ServiceStreams(connection, manager, options);
  }

  /** A subject of this service: in the dead-letter stream, or in that of the checkpoints. */
  subject(kind: (typeof DEAD_KINDS)[number] | 'places', rest: string): string {
    return `${this.options.prefix}.${kind}.${asWord(this.options.service)}.${rest}`;
  }

  /** The message name at the end of such a subject. */
  nameIn(kind: 'dead' | 'replay', subject: string): string {
    return subject.slice(this.subject(kind, '').length);
  }

  info(stream: string): Promise<StreamInfo | undefined> {
    return this.manager.streams.info(stream).catch(ignoring(Code.streamNotFound));
  }

  /** Creates the streams that are missing. One that exists is left as its owner configured it. */
  async ensureBoth(): Promise<StreamInfos> {
    const { prefix, maxAgeMs, replicas } = this.options;
    const events = await this.ensure({
      name: this.events,
      subjects: [eventSubject(prefix, '>')],
      max_age: maxAgeMs === Infinity ? 0 : nanos(maxAgeMs),
      max_consumers: MAX_CONSUMERS,
      num_replicas: replicas,
    });
    const dead = await this.ensure({
      name: this.dead,
      subjects: DEAD_KINDS.map((kind) => `${prefix}.${kind}.>`),
      max_consumers: MAX_CONSUMERS,
      num_replicas: replicas ?? events.config.num_replicas,
    });
    return { events, dead };
  }

  async ensure(config: Partial<StreamConfig> & { name: string; subjects: string[] }): Promise<StreamInfo> {
    const { name, subjects } = config;
    const recover = async (refusal: unknown): Promise<StreamInfo> => {
      // The account has a lower limit, which then takes the place of the server's.
      if (hasCode(refusal, Code.tooManyConsumers))
        return this.manager.streams.add({ ...config, max_consumers: undefined }).catch(findOrFail);
      return findOrFail(refusal);
    };
    // Another service may have created it in between, with other limits.
    const findOrFail = async (refusal: unknown): Promise<StreamInfo> =>
      (await this.info(name)) ?? Promise.reject(refusal);
    try {
      return (await this.info(name)) ?? (await this.manager.streams.add(config).catch(recover));
    } catch (cause) {
      let advice = '';
      if (/overlap/.test(reasonOf(cause))) advice = ': give all services of one prefix the same `stream`';
      else if (isRefusal(cause)) advice = `: check \`replicas\`, or create it yourself for ${subjects.join(', ')}`;
      else if (isPassing(cause)) advice = ': start nats-server with --jetstream, and check `domain`';
      throw new Error(`The stream ${name} could not be opened (${reasonOf(cause)})${advice}.`, { cause });
    }
  }

  /** Stores a message in whichever stream holds its subject, and says whether it was new. */
  async store(subject: string, data: string | Uint8Array, headers?: MsgHdrs): Promise<boolean> {
    for (let tries = 1; ; await sleep(UNCONFIRMED_MS), tries++) {
      let answer;
      try {
        answer = await this.client.publish(subject, data, { headers });
      } catch (error) {
        // Another replica has just sent the same, and the cluster has yet to agree on it.
        if (hasCode(error, Code.duplicateInProcess) && tries < 5) continue;
        throw error;
      }
      const { stream, seq, duplicate } = answer;
      if (!stream) throw new SyntaxError(`Something other than a stream answered on ${subject}.`);
      if (seq || !headers?.has(ID_HEADER)) return !duplicate;
      // An older cluster calls such a repeat a duplicate with no sequence, though the first may still be lost. It does the
      // same, for the whole duplicate window, after it has refused the first. So the fourth such answer gives the message
      // another id, and the same in every process.
      if (tries % 4 === 0) headers.set(ID_HEADER, `${headers.get(ID_HEADER)} again`);
    }
  }
}
