import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node';
import { InFlight } from '../async/in-flight.js';
import { MAX_DELAY_MS } from '../internal/checks.js';
import type { Receiver } from '../remote/index.js';
import { CommandDetails, RunningCommands } from '../wire/running-commands.js';
import { attributesOf, fixedHeaders, publishStructured } from './cloud-events.js';
import { cancelSubject, commandSubject, TIMEOUT_HEADER } from './subjects.js';
import { drain, subscribe } from './subscriptions.js';

/** The server denies a reply only after it was sent, so the last few are remembered. */
const REMEMBERED_REPLIES = 256;

/** Takes one link's commands, each only while it has a handler. */
export class Responder {
  private readonly served = new Map<string, Subscription>();
  private readonly cancels: Subscription[];
  private readonly draining = new InFlight();
  private readonly running = new RunningCommands();
  private readonly header = fixedHeaders();
  private readonly replies: string[] = [];
  private replyCount = 0;
  private isStopped = false;

  constructor(
    private readonly connection: NatsConnection,
    private readonly prefix: string,
    private readonly receiver: Receiver,
    private readonly fail: (error: Error) => void,
  ) {
    const cancel = (message: Msg): void => {
      const [why, ticket] = message.string().split(' ', 2);
      this.running.giveUp(ticket, why);
    };
    this.cancels = receiver.commands.map((name) =>
      subscribe(connection, cancelSubject(prefix, name), undefined, cancel, fail),
    );
    this.refresh();
  }

  refresh(): void {
    const { connection, receiver, served } = this;
    for (const name of receiver.commands) {
      const isWanted = !this.isStopped && (receiver.serves?.(name) ?? true);
      const subscription = served.get(name);
      if (isWanted && !subscription && !connection.isClosed() && !connection.isDraining()) {
        // One group for all services, since a command has one responder.
        const take = (message: Msg): void => this.take(name, message);
        served.set(name, subscribe(connection, commandSubject(this.prefix, name), 'responders', take, this.fail));
      } else if (!isWanted && subscription) {
        served.delete(name);
        this.draining.enter();
        void drain(connection, subscription).catch(this.fail).finally(this.draining.leave);
      }
    }
  }

  hasRepliedTo(subject: string): boolean {
    return this.replies.includes(subject);
  }

  stop(): Promise<void> {
    this.isStopped = true;
    this.refresh();
    return this.draining.idle();
  }

  /** Senders can abort what is running until then. */
  close(): void {
    for (const subscription of [...this.served.values(), ...this.cancels]) subscription.unsubscribe();
  }

  private take(name: string, message: Msg): void {
    const { connection, running } = this;
    const { reply = '' } = message;
    const details = running.start(reply, new CommandDetails(attributesOf(message)));
    // For a sender that dies, and so cannot cancel.
    const timeoutMs = Math.min(Number(message.headers?.get(TIMEOUT_HEADER)), MAX_DELAY_MS);
    const timer = timeoutMs > 0 ? setTimeout(() => running.giveUp(reply, 'timeout'), timeoutMs) : undefined;
    const respond = (payload: string): void => {
      clearTimeout(timer);
      running.finish(reply);
      if (!reply || details.signal.aborted) return;
      this.replies[this.replyCount++ % REMEMBERED_REPLIES] = reply;
      publishStructured(connection, reply, payload, this.header);
    };
    this.receiver.command(name, message.data, respond, details);
  }
}
