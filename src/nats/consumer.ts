import type { ConsumerConfig, ConsumerInfo, StreamInfo } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { textOf } from '../internal/values.js';
import { Code, hasCode, isPassing, JetStreamApiError } from './api.js';
import { auditConsumer } from './audit.js';
import type { Place, Places, StoredPlace } from './places.js';
import type { Store } from './store.js';

/** After this much silence from a replica, as when it was killed, the server gives its events to another. */
const ACK_WAIT_MS = 5000;
/** How many events of one class may be unacknowledged in a whole service: running, or waiting for another attempt. */
const MAX_UNACKNOWLEDGED = 10_000;

export interface ConsumerOptions {
  readonly stream: string;
  readonly durable: string;
  readonly subject: string;
  /** Where it starts the first time. */
  readonly start: 'new' | 'all';
  readonly isOrdered: boolean;
  /** Where its place is kept. One that always starts from the first message needs none. */
  readonly places?: Places;
}

/** One durable consumer on the server, which is made again if it is deleted. */
export class Consumer {
  config: Partial<ConsumerConfig> = {};
  private place: Place | undefined;
  private savedPlace: string | undefined;
  private readonly warnings = new Set<string>();

  constructor(
    private readonly store: Store,
    readonly options: ConsumerOptions,
    private readonly fail: (error: Error) => void,
  ) {}

  /** Creates the consumer if it is missing. From then on the server keeps the service's place. */
  async ensure(streams: { events: StreamInfo; dead: StreamInfo }): Promise<void> {
    const { stream: name, durable, subject, places } = this.options;
    const stream = name === this.store.stream ? streams.events : streams.dead;
    const stored = await places?.read(durable);
    const known = [stored, this.place].filter((place) => !!place);
    this.place = known.findLast((place) => place.stream === stream.created) ?? known[0];

    let info = (await this.store.api.consumerInfo(name, durable)) ?? (await this.create(stream, stored));
    const risks = auditConsumer(info, subject, stream.config);
    // A restart of the server moves `created` a little, so a difference alone proves nothing.
    const isForeign =
      stored && Date.parse(info.created) > Math.max(Date.parse(stored.time), Date.parse(stored.consumer) + 1);
    if (isForeign && String(info.config.deliver_policy) === 'new') {
      const text = `The consumer ${durable} of ${name} was made again by another program, to start from new events, so any between ${stored.seq} and then were skipped: to get them, make it again with opt_start_seq.`;
      risks.push(new Error(text));
    }
    info = await this.keepOrder(info, risks);
    for (const risk of risks) if (this.warnings.size < this.warnings.add(risk.message).size) this.fail(risk);
    this.config = info.config;
    await this.notePlace(info, stream.created);
  }

  /** Asks the server how far the whole service has got, and stores that. */
  async savePlace(): Promise<void> {
    const { stream, durable, places } = this.options;
    const info = places && (await this.store.api.consumerInfo(stream, durable));
    if (info && info.created === this.place?.consumer) await this.notePlace(info, this.place.stream);
  }

  private async notePlace(
    { created, num_ack_pending, ack_floor, delivered }: ConsumerInfo,
    stream: string,
  ): Promise<void> {
    const { places, durable } = this.options;
    if (!places) return;
    // The floor stays at 0 until the first acknowledgement, wherever the consumer started.
    const earlier = this.place?.consumer === created ? this.place.seq : 0;
    const seq = Math.max(earlier, (num_ack_pending ? ack_floor : delivered).stream_seq);
    const place = (this.place = { seq, stream, consumer: created });
    if (JSON.stringify(place) === this.savedPlace) return;
    await places.write(durable, place);
    this.savedPlace = JSON.stringify(place);
  }

  private async create(stream: StreamInfo, stored: StoredPlace | undefined): Promise<ConsumerInfo> {
    const { stream: name, durable, subject, start } = this.options;
    const { place } = this;
    const retention = String(stream.config.retention);
    const isSameStream =
      !!place && place.seq <= stream.state.last_seq && (place.stream === stream.created || (await this.holds(stored)));
    // A work queue holds only what is still to do, and allows no other start.
    const position =
      isSameStream && retention !== 'workqueue'
        ? { deliver_policy: 'by_start_sequence' as const, opt_start_seq: place.seq + 1 }
        : { deliver_policy: place || retention === 'workqueue' ? ('all' as const) : start };
    let info;
    try {
      const config = { durable_name: durable, filter_subject: subject, ack_wait: nanos(ACK_WAIT_MS), ...position };
      info = await this.save({ ...config, ack_policy: 'explicit' });
    } catch (cause) {
      // Another replica may have made it in between.
      const made = cause instanceof JetStreamApiError && (await this.store.api.consumerInfo(name, durable));
      if (made) return made;
      const advice = retention === 'workqueue' ? ' A work queue serves one service: use limits retention.' : '';
      throw new Error(`The consumer ${durable} of ${name} could not be made (${textOf(cause)}).${advice}`, { cause });
    }
    if (place) {
      this.place = { seq: isSameStream ? place.seq : 0, stream: stream.created, consumer: info.created };
      const from = isSameStream ? `message ${place.seq + 1}` : 'the start of the stream, which is new too';
      const loss =
        retention === 'interest'
          ? ' Under interest retention its waiting events may be gone: use limits retention.'
          : '';
      this.fail(
        new Error(
          `The consumer ${durable} of ${name} was deleted, and is made again from ${from}. Events may be handled twice.${loss}`,
        ),
      );
    }
    return info;
  }

  /** An edit of a stream and a restart of its server change `created`. Its messages keep their times. */
  private async holds(stored: StoredPlace | undefined): Promise<boolean> {
    if (!stored?.seq || stored !== this.place) return false;
    const last = await this.store.api.message(this.options.stream, { seq: stored.seq }).catch((error) => {
      // Without the permission it starts earlier, and says so.
      if (isPassing(error)) throw error;
    });
    return !!last && Date.parse(last.time) <= Date.parse(stored.time);
  }

  /** With one unacknowledged event at most, a retry or another replica cannot overtake. Any other limit is the owner's. */
  private async keepOrder(info: ConsumerInfo, risks: Error[]): Promise<ConsumerInfo> {
    const { isOrdered, durable } = this.options;
    if (isOrdered === (info.config.max_ack_pending === 1)) return info;
    try {
      return await this.save(info.config);
    } catch (cause) {
      if (isPassing(cause)) throw cause;
      if (isOrdered)
        risks.push(
          new Error(
            `The consumer ${durable} does not keep events in order: set its max_ack_pending to 1. ${textOf(cause)}`,
          ),
        );
      return info;
    }
  }

  private async save(config: Partial<ConsumerConfig>): Promise<ConsumerInfo> {
    const save = (limit: number): Promise<ConsumerInfo> =>
      this.store.api.saveConsumer(this.options.stream, { ...config, max_ack_pending: limit });
    try {
      return await save(this.options.isOrdered ? 1 : MAX_UNACKNOWLEDGED);
    } catch (error) {
      // The refusal names the limit of the server, the account or the stream.
      const limit = hasCode(error, Code.ackPendingOverLimit) && Number(/\d+$/.exec(textOf(error)));
      if (!limit) throw error;
      return save(limit);
    }
  }
}
