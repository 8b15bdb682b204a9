import type { ConsumerInfo, StreamInfo } from '@nats-io/jetstream';
import type { Fail } from '../reports.js';

/**
 * Tells when a stream has dropped events that a consumer had yet to settle. The server says nothing of that, and keeps no
 * trace of their classes, so this compares the start of the stream with how far the consumer had got.
 */
export class ExpiryWatch {
  /** Nothing up to this sequence can still expire unread. */
  seen: number | undefined;
  /** Whether events were waiting at the last look, or may have been. */
  isBehind = true;
  private isLosing = false;

  constructor(private readonly fail: Fail) {}

  /** After a time without a look, in which other replicas may have got as far as `seen`. */
  resume(seen: number | undefined): void {
    if (seen !== undefined) this.seen = Math.max(seen, this.seen ?? 0);
    this.isBehind = true;
  }

  /** `stream` must be no newer than `consumer`. Every event up to `settled` is done with. */
  look({ config, state }: StreamInfo, consumer: ConsumerInfo, settled: number): void {
    // A stream that was made again counts from 1.
    const seen = this.seen !== undefined && this.seen <= state.last_seq ? this.seen : undefined;
    const dropped = state.first_seq - 1;
    // Under any other retention, an acknowledgement drops a message too.
    const isLosing = this.isBehind && seen !== undefined && seen < dropped && config.retention === 'limits';
    if (isLosing && !this.isLosing) {
      const text = `The messages ${seen + 1} to ${dropped} of ${config.name} expired or were purged before the consumer ${consumer.name} had read them, so any of its class among them are lost: raise the stream's max_age and max_bytes, or add replicas.`;
      this.fail(new Error(text));
    }
    this.isLosing = isLosing;
    this.isBehind = consumer.num_pending + consumer.num_ack_pending > 0;
    this.seen = this.isBehind ? Math.max(seen ?? 0, settled, dropped) : state.last_seq;
  }
}
