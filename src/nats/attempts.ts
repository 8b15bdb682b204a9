import { textOf } from '../internal.js';
import type { Outcome, Receiver } from '../remote/index.js';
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

/** An event that this process handed back, because it was unheard or because its outcome could not be stored. */
interface Memory {
  readonly failures: number;
  readonly outcome?: Outcome;
}

/** Runs one link's stored events, and tells the server what became of each. */
export class Attempts {
  private readonly memories = new Map<string, Memory>();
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
    try {
      const outcome = await (delivery.count === 1 ? this.attempt(name, delivery, 0) : this.takeAgain(name, delivery));
      return outcome?.status === 'unheard' && outcome.interrupted ? 'pause' : undefined;
    } catch (cause) {
      const text = `The attempts and dead letters of '${name}' cannot be stored in ${this.store.deadStream}, so its failed events wait. ${textOf(cause)}`;
      this.outage.note(cause, new Error(text, { cause }));
      delivery.offerAgain(OUTAGE_MS);
    }
  }

  private async takeAgain(name: string, delivery: Delivery): Promise<Outcome | undefined> {
    const { store, policy } = this;
    const memory = this.memories.get(delivery.key);
    this.memories.delete(delivery.key);
    if (memory?.outcome) return this.settle(name, delivery, memory.outcome, memory.failures);
    if (memory) return this.attempt(name, delivery, memory.failures);

    const { failures, explained, isAlone, error } = await readRecord(store, delivery);
    if (error !== undefined) return this.settle(name, delivery, { status: 'refused', error }, failures);
    if (explained === delivery.count - 1) return this.attempt(name, delivery, failures);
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
      delivery.acknowledge();
      return outcome;
    });
  }

  private run(name: string, { message }: Delivery, failures: number): Promise<Outcome> {
    return this.receiver.event(name, message.data, { attempt: failures + 1, attributes: attributesOf(message) });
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
    const isWaiting = outcome.status === 'unheard' && (outcome.interrupted || policy.unheard === 'wait');
    try {
      if (isWaiting) {
        this.remember(delivery, { failures });
        if (ranAlone)
          await (failures ? writeRecord(store, delivery, { failures, explained }) : deleteRecord(store, delivery));
        delivery.offerAgain(Math.min(100 * 2 ** delivery.count, 5000));
        return outcome;
      }
      if (outcome.status === 'failed' && failures + 1 < policy.maxAttempts) {
        await writeRecord(store, delivery, { failures: failures + 1, explained });
        this.outage.end();
        delivery.offerAgain(Math.min(policy.backoffMs * 4 ** Math.min(failures, 20), MAX_BACKOFF_MS));
        return outcome;
      }
      // So that no replica runs it again, should the dead letter not be stored.
      if (outcome.status === 'failed')
        await writeRecord(store, delivery, { failures: failures + 1, error: outcome.error });
      const isBuried = 'error' in outcome || (outcome.status === 'unheard' && policy.unheard === 'dead-letter');
      if (isBuried) {
        await bury(store, name, delivery, 'error' in outcome ? outcome.error : 'It had no subscriber.');
        this.outage.end();
      }
    } catch (error) {
      if (!isWaiting) this.remember(delivery, { failures, outcome });
      throw error;
    }
    delivery.acknowledge();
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
