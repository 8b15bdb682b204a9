// How far each consumer of a service has got, kept apart from the consumer so that it outlives that.
import type { StreamInfo } from '@nats-io/jetstream';
import { textOf } from '../internal/values.js';
import { isPassing } from './api.js';
import type { Store } from './store.js';

export interface Place {
  /** Every event up to this one is settled. */
  readonly seq: number;
  /** When the stream and the consumer were created. A stream that is made again counts from 1. */
  readonly stream: string;
  readonly consumer: string;
}

/** `time` is when the server stored it. */
export type StoredPlace = Place & { readonly time: string };

/** Enough for some 50,000 consumers. An account may demand a limit of every stream. */
const MAX_BYTES = 8 * 1024 * 1024;

export class Places {
  private readonly stream: string;
  private isUsable = true;

  constructor(
    private readonly store: Store,
    private readonly warn: (error: Error) => void,
  ) {
    this.stream = `${store.stream}_PLACES`;
  }

  ensure(events: StreamInfo): Promise<unknown> {
    const { store } = this;
    return this.attempt(() =>
      store.ensure({
        name: this.stream,
        subjects: [`${store.prefix}.places.>`],
        max_msgs_per_subject: 1,
        max_bytes: MAX_BYTES,
        num_replicas: store.options.replicas ?? events.config.num_replicas,
      }),
    );
  }

  read(word: string): Promise<StoredPlace | undefined> {
    return this.attempt(async () => {
      const found = await this.store.api.message(this.stream, { last_by_subj: this.store.subject('places', word) });
      return found && { ...(JSON.parse(found.data.toString()) as Place), time: found.time };
    });
  }

  write(word: string, place: Place): Promise<unknown> {
    return this.attempt(() => this.store.api.store(this.store.subject('places', word), JSON.stringify(place)));
  }

  /** A service whose permissions or account do not allow this stream runs without it. */
  private async attempt<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return this.isUsable ? await work() : undefined;
    } catch (cause) {
      if (isPassing(cause) || this.store.connection.isClosed() || this.store.connection.isDraining()) throw cause;
      const text = `The stream ${this.stream} cannot be used, so a consumer that is deleted while this service is down loses its place. ${textOf(cause)}`;
      if (this.isUsable) this.warn(new Error(text, { cause }));
      this.isUsable = false;
      return undefined;
    }
  }
}
