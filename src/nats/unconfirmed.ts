import type { NatsConnection } from '@nats-io/transport-node';

/** The events that a link has published on one connection to core NATS, and that the server may not have read. */
export class Unconfirmed {
  events = 0;
  /** In characters. */
  size = 0;

  constructor(private readonly connection: NatsConnection) {}

  add(size: number): void {
    this.size += size;
    // A microtask later, so that one question covers a burst. A failure leaves the count to whoever notices the loss.
    if (this.events++ === 0) queueMicrotask(() => void this.confirm().catch(() => {}));
  }

  private async confirm(): Promise<void> {
    while (this.events) {
      const { events, size } = this;
      await this.connection.flush();
      this.events -= events;
      this.size -= size;
    }
  }
}
