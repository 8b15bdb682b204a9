import type { ConsumerMessages, JsMsg } from '@nats-io/jetstream';
import { millis } from '@nats-io/transport-node';
import { settlesWithin, sleep } from '../../async/deadline.js';
import { InFlight } from '../../async/in-flight.js';
import { denial, isConnected, isOnline, watch } from '../connection.js';
import { type Fail, sparingly } from '../reports.js';
import type { DurableConsumer } from './durable-consumer.js';
import { reasonOf, type ServerOutages } from './errors.js';
import type { ServiceStreams } from './streams.js';

/** A pull whose leader was killed is never answered. The client gives it up after about this long, so pulls are short. */
const PULL_MS = 3000;
/** What is on its way to a closed pull comes again only after 5 s. So a pull is closed once it has been quiet this long. */
const QUIET_MS = 100;
const RETRY_MS = 500;

/** Resolves once the server has been told the outcome. With `'pause'` the bus takes nothing for now. */
export type Handle = (message: JsMsg) => Promise<void | 'pause'>;

/**
 * Takes the messages of one durable consumer, never more than may run at once. So it uses the client's `fetch`: `consume`
 * refills its buffer however many handlers are still running.
 */
export class Puller {
  /** By sequence. */
  private readonly taken = new Map<number, JsMsg>();
  private readonly arrived: JsMsg[] = [];
  private readonly running = new InFlight();
  private readonly stopping = new AbortController();
  private readonly closing = new AbortController();
  private readonly loop: Promise<void>;
  private pull: { readonly messages: ConsumerMessages; activeAt: number; error?: Error } | undefined;
  private isPaused = false;
  private onRoom: (() => void) | undefined;
  private heartbeat: NodeJS.Timeout | undefined;

  constructor(
    private readonly streams: ServiceStreams,
    private readonly consumer: DurableConsumer,
    private readonly concurrency: number,
    private readonly handle: Handle,
    private readonly outages: ServerOutages,
    private readonly fail: Fail,
  ) {
    this.loop = this.run();
  }

  /** Resolves when all that it took has been settled with the server. */
  async stop(): Promise<void> {
    this.stopping.abort();
    for (let leftMs; this.pull && (leftMs = this.pull.activeAt + QUIET_MS - performance.now()) > 0;)
      if (await settlesWithin(this.pull.messages.closed(), leftMs)) break;
    this.endPull();
    await this.loop;
  }

  /** After `stop`: no longer keeps what is still in its handlers, so the server offers that again. */
  close(): void {
    this.closing.abort();
    this.onRoom?.();
  }

  private async run(): Promise<void> {
    const unwatch = this.watchConnection();
    this.beat();
    await this.pullUntilStopped();
    await settlesWithin(this.running.idle(), this.closing.signal);
    clearTimeout(this.heartbeat);
    unwatch();
  }

  private watchConnection(): () => void {
    const { stream, durable } = this.consumer.options;
    const warn = sparingly(this.fail);
    return watch(this.streams.connection, {
      denied: (subject) => {
        const end = subject.startsWith('$JS.ACK.') ? subject.indexOf(`.${stream}.${durable}.`) : -1;
        const acks = `${subject.slice(0, end)}.${stream}.${durable}.>`;
        if (end >= 0) warn(denial('publish', acks, 'no event is acknowledged, and each comes again'));
        else if (subject.endsWith(`.CONSUMER.MSG.NEXT.${stream}.${durable}`))
          this.endPull(denial('publish', subject, 'no event arrives'));
      },
      // The client would ask for the whole batch again, and the consumer may be gone by then.
      disconnected: () => this.endPull(new Error('The connection was lost.')),
    });
  }

  private endPull(error?: Error): void {
    if (!this.pull) return;
    this.pull.error = error;
    void this.pull.messages.close();
  }

  private async pullUntilStopped(): Promise<void> {
    const { streams, consumer, outages } = this;
    const { connection } = streams;
    const { signal } = this.stopping;
    let isReady = true;
    while (!signal.aborted && !connection.isClosed() && !connection.isDraining()) {
      try {
        if (this.isPaused || !isConnected(connection)) {
          this.isPaused = false;
          await sleep(RETRY_MS, signal);
        } else if (!isReady) {
          await consumer.ensure(await streams.ensureBoth());
          isReady = true;
        } else if (this.taken.size >= this.concurrency) {
          await new Promise<void>((resolve) => (this.onRoom = resolve));
        } else {
          await this.pullOnce();
          outages.cleared(this);
          // Quick handlers end within this turn, which makes the next pull a large one.
          if (this.taken.size) await new Promise(setImmediate);
        }
      } catch (cause) {
        const error = new Error(`Nothing arrives from ${consumer.options.durable}. ${reasonOf(cause)}`, { cause });
        if (!signal.aborted) outages.failed(this, cause, error);
        // Whatever it was, looking at the consumer again either mends it or tells what is wrong.
        isReady = false;
        this.isPaused = true;
      }
    }
  }

  private async pullOnce(): Promise<void> {
    const { info } = this.consumer;
    const messages = await this.streams.client.consumers.getConsumerFromInfo(info).fetch({
      max_messages: Math.min(this.concurrency - this.taken.size, info.config.max_batch || Infinity),
      expires: Math.min(PULL_MS, millis(info.config.max_expires || Infinity)),
    });
    if (this.stopping.signal.aborted) return messages.stop();
    const pull: typeof this.pull = (this.pull = { messages, activeAt: performance.now() });
    try {
      for await (const message of messages) {
        pull.activeAt = performance.now();
        // One that is here already came again because the server lost patience with it.
        if (!this.taken.has(message.seq)) this.take(message);
      }
    } finally {
      this.pull = undefined;
    }
    if (pull.error) throw pull.error;
  }

  /**
   * The client yields its messages a microtask apart, and writes to the socket once for each microtask that sends. Those
   * that came together are therefore begun together, so that their acknowledgements take one write, and not one each.
   */
  private take(message: JsMsg): void {
    this.taken.set(message.seq, message);
    this.running.enter();
    if (this.arrived.push(message) === 1)
      process.nextTick(() => this.arrived.splice(0).forEach((each) => this.begin(each)));
  }

  private begin(message: JsMsg): void {
    const end = (wish?: void | 'pause'): void => {
      this.taken.delete(message.seq);
      this.consumer.hasMoved = true;
      this.isPaused ||= wish === 'pause';
      this.running.leave();
      this.onRoom?.();
      this.onRoom = undefined;
    };
    this.handle(message).then(end, (error) => {
      // Without a connection the server cannot be told, and offers the event again by itself.
      if (isOnline(this.streams.connection)) this.fail(error);
      end();
    });
  }

  /** Tells the server that what was taken is still in hand. */
  private beat(): void {
    const { ack_wait = 0, backoff = [] } = this.consumer.info.config;
    if (isOnline(this.streams.connection)) this.taken.forEach((message) => message.working());
    const patienceMs = millis(Math.min(ack_wait, ...backoff)) || 5000;
    this.heartbeat = setTimeout(() => this.beat(), Math.min(patienceMs, 5000) / 4);
  }
}
