import { ignore } from '../../internal/values.js';
import type { Watcher } from '../stores/contract.js';
import { hangUp, queryWithin } from './connection.js';
import { type Client, codeOf, newClient, type Pool, READ_ONLY } from './driver.js';

const RECONNECT_MS = 500;
const HEARTBEAT_MS = 30_000;
const TIMEOUT_MS = 5000;

/** A connection beside the pool, which hears of new rows. Handlers cannot use it up, so it renews the leases too. */
export class Listener {
  private client: Client | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** The client that is not listening yet. */
  private connecting: Client | undefined;
  private closed = false;

  constructor(
    private readonly pool: Pool,
    private readonly channel: string,
    private readonly watcher: Watcher,
  ) {}

  /** Rejects if there is no connection. One that does not answer in time is replaced. */
  async query(text: string, values: unknown[], timeoutMs = TIMEOUT_MS): Promise<unknown[]> {
    const { client } = this;
    if (!client) throw new Error('The listening connection is down.');
    try {
      return (await queryWithin(client, text, values, timeoutMs)).rows;
    } catch (error) {
      if (!(error as { severity?: string }).severity || codeOf(error) === READ_ONLY) this.drop(client, error);
      throw error;
    }
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    const client = this.client ?? this.connecting;
    this.client = undefined;
    if (client) this.end(client);
  }

  /** Never rejects: polling finds the rows while it tries again. */
  async start(): Promise<void> {
    const client = (this.connecting = newClient(this.pool, TIMEOUT_MS));
    client.on('error', (error) => this.drop(client, error));
    client.on('notification', ({ payload }) => this.watcher.wake(payload));
    try {
      // One that is ended while it connects never settles its promise.
      await Promise.race([client.connect(), new Promise<void>((resolve) => client.on('end', resolve))]);
      await queryWithin(client, `listen "${this.channel}"`, [], TIMEOUT_MS);
    } catch (error) {
      return this.retry(client, error);
    } finally {
      this.connecting = undefined;
    }
    if (this.closed) return;
    this.client = client;
    // A connection that a firewall has forgotten shows it only when it is used.
    this.timer = setInterval(() => void this.query('select', []).catch(ignore), HEARTBEAT_MS);
    this.watcher.up();
    this.watcher.wake();
  }

  private drop(client: Client, error: unknown): void {
    if (client !== this.client) return;
    this.client = undefined;
    this.retry(client, error);
  }

  private retry(client: Client, error: unknown): void {
    if (this.closed) return;
    this.end(client);
    clearTimeout(this.timer);
    this.watcher.down(error);
    this.timer = setTimeout(() => void this.start(), RECONNECT_MS);
  }

  private end(client: Client): void {
    hangUp(this.pool, client, () => void client.end().catch(ignore));
  }
}
