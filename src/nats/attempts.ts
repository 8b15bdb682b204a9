import { textOf } from '../internal/values.js';
import type { ArrivalDetails, Outcome, Receiver } from '../remote/index.js';
import { deleteRecord, readRecord, writeRecord } from './attempt-records.js';
import { attributesOf } from './cloud-events.js';
import { bury, remove } from './dead-letters.js';
import type { Delivery } from './delivery.js';
import { alone, together } from './isolation.js';
import { Outage } from './reports.js';
import type { Store } from './store.js';

export interface Policy {
  readonly maxAttempts: number;
  readonly backoffMs: number;
  readonly unheard: 'wait' | 'skip' | 'dead-letter';
}

const MAX_BACKOFF_MS = 24 * 60 * 60 * 1000;
/** The wait of an event while the dead-letter stream is unavailable. */
const OUTAGE_MS = 1000;
/** How many waiting events a link remembers. One that it has forgotten runs alone when it comes back. */
const MAX_REMEMBERED = 50_000;
/** How many acknowledged events it remembers at least. A server that stops loses the last acknowledgements. */
const MAX_SETTLED = 5000;

/** An event that this process handed back, because it was unheard or because its outcome could not be stored. */
interface Memory {
  readonly failures: number;
  readonly outcome?: Outcome;
}

const waitOf = ({ count }: Delivery): number => Math.min(100 * 2 ** count, 5000);

function detailsOf({ message }: Delivery, failures: number): ArrivalDetails {
  return { attempt: failures + 1, attributes: attributesOf(message) };
}

/** Runs one link's stored events, and tells the server what became of each. */
export class Attempts {
  private readonly memories = new Map<string, Memory>();
  private settled = [new Set<string>(), new Set<string>()];
  private readonly unlisted = new Set<string>();
  private readonly outage: Outage;
  isStopped = false;

  constructor(
    private readonly store: Store,
    private readonly receiver: Receiver,
    private readonly policy: Policy,
  ) {
    this.outage = new Outage(store.connection, (error) => receiver.fail(error));
  }

  async take(name: string, delivery: Delivery): Promise<void | 'pause'> {
    if (delivery.stream === this.store.deadStream && !this.receiver.events.includes(name))
      return this.pass(name, delivery);
    try {
      const outcome = await (delivery.count === 1 ? this.attempt(name, delivery, 0) : this.takeAgain(name, delivery));
      return outcome?.status === 'unheard' && outcome.interrupted ? 'pause' : undefined;
    } catch (cause) {
      const text = `The attempts and dead letters of '${name}' cannot be stored in ${this.store.deadStream}, so its failed events wait. ${textOf(cause)}`;
      this.outage.note(cause, new Error(text, { cause }));
      delivery.offerAgain(OUTAGE_MS);
    }
  }

  /** Replicas share the replays of all classes. This one may be another's, whatever `unheard` says. */
  private pass(name: string, delivery: Delivery): void {
    delivery.offerAgain(waitOf(delivery));
    if (this.unlisted.size === this.unlisted.add(name).size) return;
    this.receiver.fail(
      new Error(
        `A replayed '${name}' waits for a replica that lists its class in \`receive\`, which this one does not.`,
      ),
    );
  }

  private async takeAgain(name: string, delivery: Delivery): Promise<Outcome | undefined> {
    const { store, policy } = this;
    if (this.settled.some((keys) => keys.has(delivery.key))) {
      this.acknowledge(delivery);
      return void (await this.tidy(delivery, true));
    }
    const memory = this.memories.get(delivery.key);
    this.memories.delete(delivery.key);
    if (memory?.outcome) return this.settle(name, delivery, memory.outcome, memory.failures);
    if (memory) return this.attempt(name, delivery, memory.failures);

    const { failures, explained, isAlone, error } = await readRecord(store, delivery);
    if (error !== undefined) return this.settle(name, delivery, { status: 'refused', error }, failures);
    if (explained === delivery.count - 1) return this.attempt(name, delivery, failures);
    // One that has been waiting for a subscriber runs no handler, and so needs no isolation.
    if (!isAlone && this.receiver.isUnheard?.(name, delivery.message.data, detailsOf(delivery, failures)))
      return this.attempt(name, delivery, failures);
    if (isAlone) {
      const crash = `The process ended while it was handling this '${name}' alone, in attempt ${failures} of ${policy.maxAttempts}.`;
      this.receiver.fail(new Error(crash));
      if (failures >= policy.maxAttempts)
        return this.settle(name, delivery, { status: 'refused', error: crash }, failures);
    }

    // It came back unexplained: it may have crashed its process, or only have been beside one that did.
    let outcome: Outcome | undefined;
    await alone(async () => {
      if (this.isStopped) return;
      await writeRecord(store, delivery, { failures: failures + 1, isAlone: true });
      outcome = await this.settle(name, delivery, await this.run(name, delivery, failures), failures, true);
    });
    if (!outcome) delivery.offerAgain(this.isStopped ? 0 : OUTAGE_MS);
    return outcome;
  }

  private async attempt(name: string, delivery: Delivery, failures: number): Promise<Outcome> {
    return together(async () => {
      const outcome = await this.run(name, delivery, failures);
      if (outcome.status !== 'handled' || delivery.count > 1 || delivery.stream === this.store.deadStream)
        return this.settle(name, delivery, outcome, failures);
      this.acknowledge(delivery);
      return outcome;
    });
  }

  private run(name: string, delivery: Delivery, failures: number): Promise<Outcome> {
    return this.receiver.event(name, delivery.message.data, detailsOf(delivery, failures));
  }

  private acknowledge(delivery: Delivery): void {
    const [recent] = this.settled;
    if (recent.add(delivery.key).size >= MAX_SETTLED) this.settled = [new Set(), recent];
    delivery.acknowledge();
  }

  /** `failures` are those before this outcome. */
  private async settle(
    name: string,
    delivery: Delivery,
    outcome: Outcome,
    failures: number,
    ranAlone = false,
  ): Promise<Outcome> {
    const { store, policy } = this;
    const explained = delivery.count;
    // A consumer that is made again brings back what was settled before.
    for (const keys of this.settled) keys.delete(delivery.key);
    const isWaiting = outcome.status === 'unheard' && (outcome.interrupted || policy.unheard === 'wait');
    // What remains to be settled, should a write fail.
    let left = outcome;
    try {
      if (isWaiting) {
        this.remember(delivery, { failures });
        if (ranAlone)
          await (failures ? writeRecord(store, delivery, { failures, explained }) : deleteRecord(store, delivery));
        delivery.offerAgain(waitOf(delivery));
        return outcome;
      }
      if (outcome.status === 'failed' && failures + 1 < policy.maxAttempts) {
        await writeRecord(store, delivery, { failures: failures + 1, explained });
        this.outage.end();
        delivery.offerAgain(Math.min(policy.backoffMs * 4 ** Math.min(failures, 20), MAX_BACKOFF_MS));
        return outcome;
      }
      // So that no replica runs it again, should the dead letter not be stored.
      if (outcome.status === 'failed') {
        await writeRecord(store, delivery, { failures: failures + 1, error: outcome.error });
        left = { status: 'refused', error: outcome.error };
      }
      const isBuried = 'error' in outcome || (outcome.status === 'unheard' && policy.unheard === 'dead-letter');
      if (isBuried) {
        await bury(store, name, delivery, 'error' in outcome ? outcome.error : 'It had no subscriber.');
        this.outage.end();
      }
    } catch (error) {
      if (!isWaiting) this.remember(delivery, { failures, outcome: left });
      throw error;
    }
    this.acknowledge(delivery);
    await this.tidy(delivery, delivery.count > 1 || outcome.status === 'failed');
    return outcome;
  }

  private async tidy(delivery: Delivery, hasRecord: boolean): Promise<void> {
    const { store } = this;
    try {
      if (hasRecord) await deleteRecord(store, delivery);
      if (delivery.stream === store.deadStream) await remove(store, delivery.seq);
    } catch (cause) {
      this.outage.note(
        cause,
        new Error(`A settled event's records stay in ${store.deadStream}. ${textOf(cause)}`, { cause }),
      );
    }
  }

  private remember({ key }: Delivery, memory: Memory): void {
    // Another replica may settle them, so the oldest are forgotten in bulk.
    if (this.memories.size >= MAX_REMEMBERED)
      for (const old of [...this.memories.keys()].slice(0, MAX_REMEMBERED / 2)) this.memories.delete(old);
    this.memories.set(key, memory);
  }
}
