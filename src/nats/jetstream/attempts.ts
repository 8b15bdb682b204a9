import type { JsMsg } from '@nats-io/jetstream';
import { backoff } from '../../async/backoff.js';
import { BoundedMap } from '../../async/bounded-map.js';
import { SuspectGate } from '../../async/suspect-gate.js';
import type { ArrivalDetails, Outcome, Receiver } from '../../remote/index.js';
import { attributesOf } from '../cloud-events.js';
import { deleteRecord, readRecord, writeRecord } from './attempt-records.js';
import { bury, keyOf, remove } from './dead-letters.js';
import { reasonOf, type ServerOutages } from './errors.js';
import type { ServiceStreams } from './streams.js';
import type { JetStreamOptions } from './types.js';
import { UnheardWaits } from './unheard.js';

export type Policy = Required<Pick<JetStreamOptions, 'maxAttempts' | 'backoffMs' | 'unheard'>>;

const MAX_BACKOFF_MS = 24 * 60 * 60 * 1000;
/** The waits of an event that no handler could take. */
const WAITING = { firstMs: 100, factor: 2, maxMs: 5000 };
/** The wait of an event while the dead-letter stream is unavailable. */
const OUTAGE_MS = 1000;
/** How long a suspect waits for those before it, and so keeps another event from being pulled. */
const LINE_MS = 30_000;

/** A crash takes the whole process, so all its links share this. */
const gate = new SuspectGate(20_000);

/** An event that this process handed back, because no handler could take it or its outcome could not be stored. */
interface Memory {
  readonly failures: number;
  readonly outcome?: Outcome;
  /** When its wait for a subscriber ends. */
  readonly deadline?: number;
}

function detailsOf(message: JsMsg, failures: number): ArrivalDetails {
  return { attempt: failures + 1, attributes: attributesOf(message) };
}

/** Runs one link's stored events, and tells the server what became of each. */
export class Attempts {
  isStopped = false;
  /** Another replica may settle these, so old ones are forgotten. One that then comes back runs alone. */
  private readonly memories = new BoundedMap<string, Memory>(25_000);
  /** A server that stops loses the last acknowledgements. */
  private readonly acknowledged = new BoundedMap<string, true>(5000);
  private readonly unlisted = new Set<string>();
  private readonly unheardWaits: UnheardWaits;

  constructor(
    private readonly streams: ServiceStreams,
    private readonly receiver: Receiver,
    private readonly policy: Policy,
    private readonly outages: ServerOutages,
  ) {
    const { unheard } = policy;
    this.unheardWaits = new UnheardWaits(typeof unheard === 'number' ? unheard : unheard === 'wait' ? Infinity : 0);
  }

  async take(name: string, message: JsMsg): Promise<void | 'pause'> {
    if (this.isReplay(message) && !this.receiver.events.includes(name)) return this.pass(name, message);
    try {
      const outcome = await (message.redelivered
        ? this.takeAgain(name, message)
        : this.attempt(name, message, { failures: 0 }));
      return outcome?.status === 'unheard' && outcome.interrupted ? 'pause' : undefined;
    } catch (cause) {
      const text = `The attempts and dead letters of '${name}' cannot be stored in ${this.streams.dead}, so its failed events wait. ${reasonOf(cause)}`;
      this.outages.failed(this, cause, new Error(text, { cause }));
      message.nak(OUTAGE_MS);
    }
  }

  private isReplay(message: JsMsg): boolean {
    return message.info.stream === this.streams.dead;
  }

  /** Replicas share the replays of all classes. This one may be another's, whatever `unheard` says. */
  private pass(name: string, message: JsMsg): void {
    message.nak(backoff(WAITING, message.info.deliveryCount));
    if (this.unlisted.size === this.unlisted.add(name).size) return;
    const text = `A replayed '${name}' waits for a replica that lists its class in \`receive\`, which this one does not.`;
    this.receiver.fail(new Error(text));
  }

  private async takeAgain(name: string, message: JsMsg): Promise<Outcome | undefined> {
    const { streams, policy } = this;
    const key = keyOf(message);
    if (this.acknowledged.has(key)) {
      message.ack();
      return void (await this.tidy(message, true));
    }
    const memory = this.memories.get(key);
    this.memories.delete(key);
    if (memory?.outcome) return this.settle(name, message, memory.outcome, memory);
    if (memory) return this.attempt(name, message, memory);

    const { failures, explained, isAlone, error } = await readRecord(streams, message);
    const past = { failures };
    if (error !== undefined) return this.settle(name, message, { status: 'refused', error }, past);
    if (explained === message.info.deliveryCount - 1) return this.attempt(name, message, past);
    // One that has been waiting for a subscriber runs no handler, and so needs no isolation.
    if (!isAlone && this.receiver.isUnheard?.(name, message.data, detailsOf(message, failures)))
      return this.attempt(name, message, past);
    if (isAlone) {
      const crash = `The process ended while it was handling this '${name}' alone, in attempt ${failures} of ${policy.maxAttempts}.`;
      this.receiver.fail(new Error(crash));
      if (failures >= policy.maxAttempts) return this.settle(name, message, { status: 'refused', error: crash }, past);
    }

    // It came back unexplained: it may have crashed its process, or only have been beside one that did.
    let outcome: Outcome | undefined;
    await gate.alone(async () => {
      if (this.isStopped) return;
      await writeRecord(streams, message, { failures: failures + 1, isAlone: true });
      outcome = await this.settle(name, message, await this.run(name, message, failures), past, true);
    }, AbortSignal.timeout(LINE_MS));
    if (!outcome) message.nak(this.isStopped ? 0 : OUTAGE_MS);
    return outcome;
  }

  private attempt(name: string, message: JsMsg, past: Memory): Promise<Outcome> {
    return gate.together(async () => {
      const outcome = await this.run(name, message, past.failures);
      if (outcome.status !== 'handled' || message.redelivered || this.isReplay(message))
        return this.settle(name, message, outcome, past);
      this.acknowledge(message);
      return outcome;
    });
  }

  private run(name: string, message: JsMsg, failures: number): Promise<Outcome> {
    return this.receiver.event(name, message.data, detailsOf(message, failures));
  }

  private acknowledge(message: JsMsg): void {
    this.acknowledged.set(keyOf(message), true);
    message.ack();
  }

  /** `past` is what was known before this outcome. */
  private async settle(
    name: string,
    message: JsMsg,
    outcome: Outcome,
    past: Memory,
    ranAlone = false,
  ): Promise<Outcome> {
    const { streams, policy } = this;
    const { failures } = past;
    const key = keyOf(message);
    const explained = message.info.deliveryCount;
    // A consumer that is made again brings back what was settled before.
    this.acknowledged.delete(key);

    if (outcome.status === 'unheard') {
      const deadline = outcome.interrupted
        ? Infinity
        : Math.min(this.unheardWaits.deadlineOf(name, message), past.deadline ?? Infinity);
      const leftMs = deadline - Date.now();
      if (leftMs > 0) {
        this.memories.set(key, { failures, deadline });
        if (ranAlone)
          await (failures ? writeRecord(streams, message, { failures, explained }) : deleteRecord(streams, message));
        message.nak(Math.min(backoff(WAITING, explained), leftMs));
        return outcome;
      }
    }

    // What remains to be settled, should a write fail.
    let left = outcome;
    try {
      if (outcome.status === 'failed' && failures + 1 < policy.maxAttempts) {
        await writeRecord(streams, message, { failures: failures + 1, explained });
        this.outages.cleared(this);
        message.nak(backoff({ firstMs: policy.backoffMs, factor: 4, maxMs: MAX_BACKOFF_MS }, failures));
        return outcome;
      }
      // So that no replica runs it again, should the dead letter not be stored.
      if (outcome.status === 'failed') {
        await writeRecord(streams, message, { failures: failures + 1, error: outcome.error });
        left = { status: 'refused', error: outcome.error };
      }
      if ('error' in outcome || (outcome.status === 'unheard' && policy.unheard !== 'skip')) {
        await bury(streams, name, message, 'error' in outcome ? outcome.error : 'It had no subscriber.');
        this.outages.cleared(this);
      }
    } catch (error) {
      // An unheard one is offered to the bus again, which may have its subscriber by then.
      this.memories.set(key, { ...past, outcome: left.status === 'unheard' ? undefined : left });
      throw error;
    }
    this.acknowledge(message);
    const onlyWaited = outcome.status === 'unheard' && !failures && !ranAlone;
    await this.tidy(message, outcome.status === 'failed' || (message.redelivered && !onlyWaited));
    return outcome;
  }

  private async tidy(message: JsMsg, mayHaveRecord: boolean): Promise<void> {
    const { streams } = this;
    try {
      if (mayHaveRecord) await deleteRecord(streams, message);
      if (this.isReplay(message)) await remove(streams, message);
    } catch (cause) {
      const text = `A settled event's records stay in ${streams.dead}. ${reasonOf(cause)}`;
      this.outages.failed(this, cause, new Error(text, { cause }));
    }
  }
}
