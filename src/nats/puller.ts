import { millis, type Msg, nanos, type Subscription } from '@nats-io/transport-node';
import { InFlight } from '../async/in-flight.js';
import { NoAnswerError } from './api.js';
import { denial, isConnected, watch } from './connection.js';
import type { Consumer } from './consumer.js';
import { Delivery } from './delivery.js';
import { newInbox } from './inbox.js';
import { type Fail, Outage, sparingly } from './reports.js';
import type { Store } from './store.js';
import { drain, subscribe } from './subscriptions.js';

/** A pull whose leader was killed is never answered, so pulls are short, and one that outlasts this is given up. */
const PULL_MS = 2000;
const GRACE_MS = 1500;
const RETRY_MS = 500;
const SAVE_EVERY_MS = 5000;

/** Resolves once the server has been told the outcome. With `'pause'` the bus takes nothing for now. */
export type Handle = (delivery: Delivery) => Promise<void | 'pause'>;

/** Takes the messages of one durable consumer, never more than it has free places for. */
export class Puller {
  /** By sequence: those that run, and those that wait for a place. */
  private readonly taken = new Map<number, Delivery>();
  /** A pull that was given up may still be answered, so more can come than there are places. */
  private readonly waiting: Delivery[] = [];
  private readonly running = new InFlight();
  private readonly inbox: string;
  private readonly subject: string;
  private readonly outage: Outage;
  private subscription: Subscription | undefined;
  /** The one pull that is under way. */
  private pull: { readonly reply: string; left: number; end(error?: Error): void } | undefined;
  private pulls = 0;
  private isStopped = false;
  private isPaused = false;
  private hasMoved = false;
  private wake: (() => void) | undefined;
  private heartbeat: NodeJS.Timeout | undefined;
  private loop: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly consumer: Consumer,
    private readonly concurrency: number,
    private readonly handle: Handle,
    private readonly fail: Fail,
  ) {
    const { stream, durable } = consumer.options;
    this.inbox = newInbox(store.connection);
    this.subject = `${store.api.prefix}.CONSUMER.MSG.NEXT.${stream}.${durable}`;
    this.outage = new Outage(store.connection, fail);
  }

  start(): void {
    this.loop = this.run();
  }

  /** Resolves when all that it took has been settled with the server. */
  async stop(): Promise<void> {
    this.isStopped = true;
    this.pull?.end();
    this.wake?.();
    await this.loop;
  }

  private get isOnline(): boolean {
    return isConnected(this.store.connection) && !this.store.connection.isDraining();
  }

  private async run(): Promise<void> {
    const { connection } = this.store;
    const unwatch = this.watchConnection();
    const saving = setInterval(() => void this.savePlace(), SAVE_EVERY_MS);
    this.beat();
    try {
      await this.pullUntilStopped();
      // What is still on its way is handed back at once, and not after the server's wait.
      if (this.subscription) await drain(connection, this.subscription);
      if (this.isOnline) for (const delivery of this.waiting) delivery.offerAgain(0);
      await this.running.idle();
      await this.savePlace();
    } finally {
      clearInterval(saving);
      clearTimeout(this.heartbeat);
      unwatch();
    }
  }

  private watchConnection(): () => void {
    const { stream, durable } = this.consumer.options;
    const warn = sparingly(this.fail);
    return watch(this.store.connection, {
      denied: (subject) => {
        const end = subject.startsWith('$JS.ACK.') ? subject.indexOf(`.${stream}.${durable}.`) : -1;
        if (subject === this.subject) this.pull?.end(denial('publish', subject, 'no event arrives'));
        else if (end >= 0)
          warn(
            denial(
              'publish',
              `${subject.slice(0, end)}.${stream}.${durable}.>`,
              'no event is acknowledged, and each comes again',
            ),
          );
      },
      reconnected: () => this.pull?.end(new NoAnswerError('The connection was lost.')),
      closed: () => this.pull?.end(),
    });
  }

  private async pullUntilStopped(): Promise<void> {
    const { connection } = this.store;
    let isReady = true;
    while (!this.isStopped && !connection.isClosed() && !connection.isDraining()) {
      try {
        if (this.isPaused || !isConnected(connection)) {
          this.isPaused = false;
          await this.rest(RETRY_MS);
        } else if (!isReady) {
          await this.consumer.ensure(await this.store.ensureStreams());
          isReady = true;
        } else if (this.taken.size >= this.concurrency) {
          await this.rest();
        } else {
          await this.pullOnce();
          this.outage.end();
          // Quick handlers end within this turn, which makes the next pull a large one.
          if (this.taken.size) await new Promise(setImmediate);
        }
      } catch (error) {
        if (!this.isStopped) this.outage.note(error);
        isReady = false;
        this.isPaused = true;
      }
    }
  }

  private pullOnce(): Promise<void> {
    const { connection } = this.store;
    const { max_batch, max_expires } = this.consumer.config;
    const batch = Math.min(this.concurrency - this.taken.size, max_batch || Infinity);
    const expires = Math.min(nanos(PULL_MS), max_expires || Infinity);
    if (!this.subscription || this.subscription.isClosed()) {
      const refuse = (error: Error): void => this.pull?.end(error);
      this.subscription = subscribe(connection, `${this.inbox}.*`, undefined, (message) => this.take(message), refuse);
    }
    const reply = `${this.inbox}.${++this.pulls}`;
    connection.publish(this.subject, JSON.stringify({ batch, expires }), { reply });
    return new Promise((resolve, reject) => {
      const end = (error?: Error): void => {
        clearTimeout(timer);
        this.pull = undefined;
        if (error) reject(error);
        else resolve();
      };
      const timer = setTimeout(
        () => end(new NoAnswerError(`JetStream did not answer on ${this.subject}.`)),
        PULL_MS + GRACE_MS,
      );
      this.pull = { reply, left: batch, end };
    });
  }

  private take(message: Msg): void {
    if (!message.reply) return this.takeStatus(message);
    const delivery = new Delivery(message);
    // Otherwise the server lost patience with one that is still running.
    if (!this.taken.has(delivery.seq)) {
      this.taken.set(delivery.seq, delivery);
      if (this.isStopped || this.running.size >= this.concurrency) this.waiting.push(delivery);
      else this.begin(delivery);
    }
    if (this.pull && --this.pull.left === 0) this.pull.end();
  }

  private takeStatus({ subject, headers }: Msg): void {
    if (subject !== this.pull?.reply) return;
    const hasExpired = headers?.code === 404 || headers?.code === 408;
    // Whatever else it is, looking at the consumer again either mends it or tells what is wrong.
    const text = `JetStream answered ${this.subject} with ${headers?.code} ${headers?.description}.`;
    this.pull.end(hasExpired ? undefined : new NoAnswerError(text));
  }

  private begin(delivery: Delivery): void {
    this.running.enter();
    const end = (wish?: void | 'pause'): void => {
      this.taken.delete(delivery.seq);
      this.hasMoved = true;
      this.isPaused ||= wish === 'pause';
      if (this.waiting.length && !this.isStopped) this.begin(this.waiting.shift()!);
      this.running.leave();
      this.wake?.();
    };
    this.handle(delivery).then(end, (error) => {
      // Without a connection the server cannot be told, and offers the event again by itself.
      if (this.isOnline) this.fail(error);
      end();
    });
  }

  /** Tells the server that what was taken is still in hand. */
  private beat(): void {
    const { ack_wait = 0, backoff = [] } = this.consumer.config;
    if (this.isOnline) this.taken.forEach((delivery) => delivery.keep());
    const patienceMs = millis(Math.min(ack_wait, ...backoff)) || 5000;
    this.heartbeat = setTimeout(() => this.beat(), Math.min(patienceMs, 5000) / 4);
  }

  private async savePlace(): Promise<void> {
    if (!this.hasMoved || !this.isOnline) return;
    this.hasMoved = false;
    // An older place only repeats more. If the fault lasts, the pulls meet it too, and report it.
    await this.consumer.savePlace().catch(() => (this.hasMoved = true));
  }

  /** Waits until it is stopped, and for a free place or for `ms`. */
  private rest(ms?: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.wake = undefined;
        resolve();
      };
      const timer = ms === undefined ? undefined : setTimeout(end, ms);
      this.wake = () => (ms === undefined || this.isStopped ? end() : undefined);
    });
  }
}
