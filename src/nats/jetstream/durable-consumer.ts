import type { ConsumerInfo, ConsumerUpdateConfig, StreamInfo } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import type { Fail } from '../reports.js';
import { auditConsumer } from './audit.js';
import type { Checkpoint, Checkpoints, StoredCheckpoint } from './checkpoints.js';
import { Code, hasCode, ignoring, isPassing, isRefusal, reasonOf } from './errors.js';
import { ExpiryWatch } from './expiry.js';
import type { ServiceStreams, StreamInfos } from './streams.js';

/** After this much silence from a replica, as when it was killed, the server gives its events to another. */
const ACK_WAIT_MS = 5000;
/** How many events of one class may be unacknowledged in a whole service: running, or waiting for another attempt. */
const MAX_UNACKNOWLEDGED = 10_000;
/** The client makes no shorter pull. */
const SHORTEST_PULL_MS = 1000;

export interface ConsumerOptions {
  readonly stream: string;
  readonly durable: string;
  readonly subject: string;
  /** Where it starts the first time. */
  readonly start: 'new' | 'all';
  readonly isOrdered: boolean;
  /** Where its progress is kept. One that always starts from the first message needs none. */
  readonly checkpoints?: Checkpoints;
}

/** One durable consumer on the server, which is made again if it is deleted. */
export class DurableConsumer {
  /** As `ensure` last found it. */
  info!: ConsumerInfo;
  /** Set when this replica has settled an event. */
  hasMoved = false;
  private checkpoint: Checkpoint | undefined;
  private saved: string | undefined;
  private readonly expiry: ExpiryWatch;
  private readonly warnings = new Set<string>();

  constructor(
    private readonly streams: ServiceStreams,
    readonly options: ConsumerOptions,
    private readonly fail: Fail,
  ) {
    this.expiry = new ExpiryWatch(fail);
  }

  get isBusy(): boolean {
    return this.hasMoved || this.expiry.isBehind;
  }

  /** Creates the consumer if it is missing. From then on the server keeps the service's progress. */
  async ensure(infos: StreamInfos): Promise<void> {
    const { stream: name, durable, subject, checkpoints } = this.options;
    const stream = name === this.streams.events ? infos.events : infos.dead;
    const stored = await checkpoints?.read(durable);
    const known = [stored, this.checkpoint].filter((each) => !!each);
    this.checkpoint = known.findLast((each) => each.stream === stream.created) ?? known[0];
    this.expiry.resume(stored?.seen);

    const info = (await this.find()) ?? (await this.create(stream, stored));
    this.warn(auditConsumer(info, subject, stream.config));
    // A restart of the server moves `created` a little, so a difference alone proves nothing.
    const isForeign =
      stored && Date.parse(info.created) > Math.max(Date.parse(stored.time), Date.parse(stored.consumer) + 1);
    if (isForeign && info.config.deliver_policy === 'new') {
      const text = `The consumer ${durable} of ${name} was made again by another program, to start from new events, so any between ${stored.seq} and then were skipped: to get them, make it again with opt_start_seq.`;
      this.warn([new Error(text)]);
    }
    this.info = await this.keepOrder(await this.allowPulls(info));
    await this.noteProgress(this.info, stream);
  }

  /** Asks the server how far the whole service has got, stores that, and reports what an operator has changed. */
  async review(stream: StreamInfo): Promise<void> {
    this.hasMoved = false;
    const info = await this.find();
    // One that was made again fails the next pull, which leads to `ensure`.
    if (!info || info.created !== this.checkpoint?.consumer) return;
    await this.noteProgress(info, stream);
    this.warn(auditConsumer(info, this.options.subject, stream.config));
  }

  private find(): Promise<ConsumerInfo | undefined> {
    const { stream, durable } = this.options;
    return this.streams.manager.consumers.info(stream, durable).catch(ignoring(Code.consumerNotFound));
  }

  private warn(risks: Error[]): void {
    for (const risk of risks) if (this.warnings.size < this.warnings.add(risk.message).size) this.fail(risk);
  }

  private async noteProgress(info: ConsumerInfo, stream: StreamInfo): Promise<void> {
    const { checkpoints, durable } = this.options;
    if (!checkpoints) return;
    // The floor stays at 0 until the first acknowledgement, wherever the consumer started.
    const earlier = this.checkpoint?.consumer === info.created ? this.checkpoint.seq : 0;
    const seq = Math.max(earlier, (info.num_ack_pending ? info.ack_floor : info.delivered).stream_seq);
    this.expiry.look(stream, info, seq);
    this.checkpoint = { seq, seen: this.expiry.seen, stream: stream.created, consumer: info.created };
    const text = JSON.stringify(this.checkpoint);
    if (text !== this.saved) await checkpoints.write(durable, this.checkpoint);
    this.saved = text;
  }

  private async create(stream: StreamInfo, stored: StoredCheckpoint | undefined): Promise<ConsumerInfo> {
    const { stream: name, durable, subject, start } = this.options;
    const { checkpoint } = this;
    const { retention } = stream.config;
    // An edit of a stream and a restart of its server change `created`. Its messages keep their times.
    const hasOlderMessages = !!stored && Date.parse(stream.state.first_ts) <= Date.parse(stored.time);
    const isSameStream =
      !!checkpoint &&
      checkpoint.seq <= stream.state.last_seq &&
      (checkpoint.stream === stream.created || (checkpoint === stored && hasOlderMessages));
    // A work queue holds only what is still to do, and allows no other start.
    const position =
      isSameStream && retention !== 'workqueue'
        ? { deliver_policy: 'by_start_sequence' as const, opt_start_seq: checkpoint.seq + 1 }
        : { deliver_policy: checkpoint || retention === 'workqueue' ? ('all' as const) : start };
    const config = { durable_name: durable, filter_subject: subject, ack_wait: nanos(ACK_WAIT_MS), ...position };
    let info;
    try {
      info = await this.withAckLimit((limit) =>
        this.streams.manager.consumers.add(name, { ...config, ...limit, ack_policy: 'explicit' }),
      );
    } catch (cause) {
      // Another replica may have made it in between.
      const made = isRefusal(cause) && (await this.find());
      if (made) return made;
      let advice = retention === 'workqueue' ? ' A work queue serves one service: use limits retention.' : '';
      if (hasCode(cause, Code.tooManyConsumers))
        advice = ' Each service has one for each class: raise the max_consumers of the stream, or of the account.';
      throw new Error(`The consumer ${durable} of ${name} could not be made (${reasonOf(cause)}).${advice}`, { cause });
    }
    if (checkpoint) {
      this.checkpoint = { seq: isSameStream ? checkpoint.seq : 0, stream: stream.created, consumer: info.created };
      const from = isSameStream ? `message ${checkpoint.seq + 1}` : 'the start of the stream, which is new too';
      const loss =
        retention === 'interest'
          ? ' Under interest retention its waiting events may be gone: use limits retention.'
          : '';
      const text = `The consumer ${durable} of ${name} was deleted, and is made again from ${from}. Events may be handled twice.`;
      this.fail(new Error(text + loss));
    }
    return info;
  }

  private async allowPulls(info: ConsumerInfo): Promise<ConsumerInfo> {
    const max_expires = nanos(SHORTEST_PULL_MS);
    if ((info.config.max_expires || Infinity) >= max_expires) return info;
    return this.update({ max_expires }).catch((cause: unknown) => {
      const text = `The consumer ${info.name} allows no pull: set its max_expires to 1 s or more. ${reasonOf(cause)}`;
      throw new Error(text, { cause });
    });
  }

  /** With one unacknowledged event at most, a retry or another replica cannot overtake. Any other limit is the owner's. */
  private async keepOrder(info: ConsumerInfo): Promise<ConsumerInfo> {
    const { isOrdered } = this.options;
    if (isOrdered === (info.config.max_ack_pending === 1)) return info;
    try {
      return await this.withAckLimit((limit) => this.update(limit));
    } catch (cause) {
      if (isPassing(cause)) throw cause;
      const text = `The consumer ${info.name} does not keep events in order: set its max_ack_pending to 1. ${reasonOf(cause)}`;
      if (isOrdered) this.warn([new Error(text)]);
      return info;
    }
  }

  private update(change: Partial<ConsumerUpdateConfig>): Promise<ConsumerInfo> {
    return this.streams.manager.consumers.update(this.options.stream, this.options.durable, change);
  }

  private async withAckLimit(
    save: (limit: { max_ack_pending: number }) => Promise<ConsumerInfo>,
  ): Promise<ConsumerInfo> {
    try {
      return await save({ max_ack_pending: this.options.isOrdered ? 1 : MAX_UNACKNOWLEDGED });
    } catch (error) {
      // The refusal names the limit of the server, the account or the stream.
      const limit = hasCode(error, Code.ackPendingOverLimit) && Number(/\d+$/.exec(reasonOf(error)));
      if (!limit) throw error;
      return save({ max_ack_pending: limit });
    }
  }
}
