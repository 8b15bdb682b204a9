// When an event may cross a link, and who waits for that. Links run in browsers too, so this imports nothing of Node.
import type { AsyncLocalStorage } from 'node:async_hooks';
import type { EventAggregator } from '../event-aggregator.js';
import type { ScheduledCall } from '../messages/handler-options.js';
import { scopeOf } from './scopes.js';

/** Where there are units of work, `afterCommit` puts itself here. */
export const commits: { after?: (call: ScheduledCall) => void } = {};

/** For each root, how many links of its tree send events. */
const senders = new WeakMap<object, number>();

/** Counts a link that starts or stops sending events. */
export function countSender(bus: EventAggregator, change: 1 | -1): void {
  const { root } = scopeOf(bus);
  senders.set(root, (senders.get(root) ?? 0) + change);
}

let storage: AsyncLocalStorage<Crossings> | undefined;

/** The events that a durable call or arrival sends over links. It must not be acknowledged before they have crossed. */
export class Crossings {
  /** Those that a unit of work holds. Running one takes it out. */
  readonly held = new Set<Pick<ScheduledCall, 'run'>>();
  private readonly underWay = new Set<Promise<void>>();
  private failure: { error: unknown } | undefined;
  private hasEnded = false;

  /** Gives none for a bus that has no link to send on, since an async context slows every promise of the process. */
  static on(bus: EventAggregator): Crossings | undefined {
    if (!senders.get(scopeOf(bus).root)) return undefined;
    const hooks = globalThis.process?.getBuiltinModule?.('node:async_hooks');
    storage ??= hooks && new hooks.AsyncLocalStorage();
    return storage && new Crossings();
  }

  /** Those of the call that this async context belongs to. A timer may outlive the call. */
  static here(): Crossings | undefined {
    const crossings = storage?.getStore();
    return crossings?.hasEnded ? undefined : crossings;
  }

  /** Runs the call. */
  during<T>(work: () => T): T {
    return storage!.run(this, work);
  }

  /** Hands an event to its transport, and notes what becomes of it. */
  watch(cross: () => void | Promise<void>): void | Promise<void> {
    const fail = (error: unknown): void => void (this.failure ??= { error });
    try {
      const taken = cross();
      if (!taken) return;
      const settled: Promise<void> = taken.catch(fail).then(() => void this.underWay.delete(settled));
      this.underWay.add(settled);
      return taken;
    } catch (error) {
      fail(error);
      throw error;
    }
  }

  /** For a call that is acknowledged inside its own transaction: sends what that holds, and rejects if one fails. */
  release(): Promise<void> {
    for (const crossing of this.held) crossing.run();
    return this.settle();
  }

  /** After the call: waits for the events that are under way, and rejects if one has failed. */
  end(): Promise<void> {
    this.hasEnded = true;
    return this.settle();
  }

  private async settle(): Promise<void> {
    while (this.underWay.size) await Promise.all(this.underWay);
    const { failure } = this;
    // Middleware may call again, and that call starts afresh.
    this.failure = undefined;
    if (failure) throw failure.error;
  }
}
