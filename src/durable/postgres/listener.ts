import { ignore } from '../../internal/values.js';
import type { Watcher } from '../stores/contract.js';
import type { Client, Pool } from './driver.js';

const RECONNECT_MS = 500;
const HEARTBEAT_MS = 30_000;
const TIMEOUT_MS = 5000;

/** A connection beside the pool, which hears of new rows. Handlers cannot use it up, so it renews the leases too. */
export class Listener {
  private client: Client | undefined;
  private timer: NodeJS.Timeout | undefined;
  private connecting: Promise<void> | undefined;
  private closed = false;

  constructor(
    private readonly pool: Pool,
    private readonly channel: string,
    private readonly watcher: Watcher,
  ) {}

  /** Never rejects: polling finds the rows while it tries again. */
  start(): Promise<void> {
    return (this.connecting = this.connect());
  }

  /** Rejects if there is no connection. One that does not answer in time is replaced. */
  async query(text: string, values: unknown[], timeoutMs = TIMEOUT_MS): Promise<unknown[]> {
    const { client } = this;
    if (!client) throw new Error('The listening connection is down.');
    try {
      return (await client.query({ text, values, query_timeout: timeoutMs })).rows;
    } catch (error) {
      if (!(error as { severity?: string }).severity) this.drop(client, error);
      throw error;
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.connecting;
    clearTimeout(this.timer);
    const { client } = this;
    this.client = undefined;
    await client?.end().catch(ignore);
  }

  private async connect(): Promise<void> {
    // The password is not enumerable, so the options are copied by their descriptors.
    const options = Object.defineProperties({}, Object.getOwnPropertyDescriptors(this.pool.options));
    const client = new this.pool.Client(Object.assign(options, { connectionTimeoutMillis: TIMEOUT_MS }));
    client.on('error', (error) => this.drop(client, error));
    client.on('notification', ({ payload }) => this.watcher.wake(payload));
    try {
      await client.connect();
      await client.query({ text: `listen "${this.channel}"`, values: [], query_timeout: TIMEOUT_MS });
    } catch (error) {
      return this.retry(client, error);
    }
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
    client.end().catch(ignore);
    clearTimeout(this.timer);
    if (this.closed) return;
    this.watcher.down(error);
    this.timer = setTimeout(() => void this.start(), RECONNECT_MS);
  }
}
