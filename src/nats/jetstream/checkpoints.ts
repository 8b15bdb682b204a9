// How far each consumer of a service has got, kept apart from the consumer so that it outlives that.
import type { StreamInfo } from '@nats-io/jetstream';
import { isOnline } from '../connection.js';
import type { Fail } from '../reports.js';
import { isPassing, reasonOf } from './errors.js';
import type { ServiceStreams } from './streams.js';

export interface Checkpoint {
  /** Every event up to this one is settled. A consumer that is made again starts after it. */
  readonly seq: number;
  /** Nothing up to here can still expire unread. Unlike `seq`, it moves on while only other classes have traffic. */
  readonly seen?: number;
  /** When the stream and the consumer were created. A stream that is made again counts from 1. */
  readonly stream: string;
  readonly consumer: string;
}

/** `time` is when the server stored it. */
export type StoredCheckpoint = Checkpoint & { readonly time: string };

/** Enough for some 40,000 consumers. An account may demand a limit of every stream. */
const MAX_BYTES = 8 * 1024 * 1024;

export class Checkpoints {
  private readonly stream: string;
  private isUsable = true;

  constructor(
    private readonly streams: ServiceStreams,
    private readonly warn: Fail,
  ) {
    this.stream = `${streams.events}_PLACES`;
  }

  ensure(events: StreamInfo): Promise<unknown> {
    const { prefix, replicas } = this.streams.options;
    return this.attempt(() =>
      this.streams.ensure({
        name: this.stream,
        subjects: [`${prefix}.places.>`],
        max_msgs_per_subject: 1,
        max_bytes: MAX_BYTES,
        num_replicas: replicas ?? events.config.num_replicas,
      }),
    );
  }

  read(durable: string): Promise<StoredCheckpoint | undefined> {
    return this.attempt(async () => {
      const query = { last_by_subj: this.streams.subject('places', durable) };
      const found = await this.streams.manager.streams.getMessage(this.stream, query);
      return found ? { ...found.json<Checkpoint>(), time: found.timestamp } : undefined;
    });
  }

  write(durable: string, checkpoint: Checkpoint): Promise<unknown> {
    return this.attempt(() => this.streams.store(this.streams.subject('places', durable), JSON.stringify(checkpoint)));
  }

  /** A service whose permissions or account do not allow this stream runs without it. */
  private async attempt<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return this.isUsable ? await work() : undefined;
    } catch (cause) {
      if (isPassing(cause) || !isOnline(this.streams.connection)) throw cause;
      const text = `The stream ${this.stream} cannot be used, so nothing tells what this service missed while it was down, if its consumer was deleted or its events expired. ${reasonOf(cause)}`;
      if (this.isUsable) this.warn(new Error(text, { cause }));
      this.isUsable = false;
      return undefined;
    }
  }
}
