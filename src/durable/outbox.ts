import {
  type AwaitOptions,
  BusDisposedError,
  type EventAggregator,
  type MessageClass,
  type SendOptions,
  type Subscription,
} from '../index.js';
import { checkBus, checkOptions, flag, refuse, type Rule } from '../internal/checks.js';
import { report } from '../internal/reports.js';
import { isClosing, watchSubscriptions } from '../internal/scopes.js';
import { isClass } from '../internal/values.js';
import type { Transport } from '../wire/transport.js';
import { detached, Faults, sleep } from './background.js';
import { bounded } from './bounded.js';
import { Codec } from './codec.js';
import { between, checkNamed, define, type Definition, type DurableOptions, nameRule } from './definition.js';
import { type Handler, Registry } from './handlers/registry.js';
import { StartUp } from './handlers/start-up.js';
import { Upkeep } from './handlers/upkeep.js';
import { Operations } from './operations.js';
import { DelayedEvents } from './sending/delayed.js';
import { Sends } from './sending/sends.js';
import type { Awaitable, Database, Executor } from './stores/contract.js';
import { connect, type Store } from './stores/store.js';
import { subscribeDurably } from './subscription.js';
import type { Surroundings } from './targets/common.js';
import { handlerTarget } from './targets/handler.js';
import { laterTarget } from './targets/later.js';
import { Relay, Relayed } from './targets/relay.js';
import { Transactions } from './transactions/transactions.js';
import { Writer } from './transactions/writer.js';
import type { DeadLetter, DeadLetterFilter, HandlerStatus, Outbox, OutboxOptions } from './types.js';
import type { Target } from './worker/job.js';
import { Worker } from './worker/worker.js';

const RULES = {
  types: [(value) => Array.isArray(value) && value.every(isClass), 'an array of classes'] as Rule,
  consume: flag,
  migrate: flag,
  pollMs: between(1, 86_400_000),
  leaseMs: between(100, 86_400_000),
};

const LEASE_MS = 30_000;

/** The outbox gives up on a statement of its own after a lease, but no sooner than this. */
const MIN_STATEMENT_MS = 5000;

/** When `within` has ended, the caller's commit is still to come. These are the waits before looking for its rows. */
const NUDGES_MS = [2, 10, 50, 250];

/** How long a `close` that has given up still waits for the database. */
const RELEASE_MS = 1000;

/** The signals of the buses that have an outbox. A signal is the same through any proxy of its bus. */
const served = new WeakSet<AbortSignal>();

/**
 * Makes the tables if they are missing, and from then on stores the bus's events for its durable handlers, and runs
 * those. It keeps the process alive until it is closed, or the bus is disposed.
 */
export async function openOutbox<Tx>(
  bus: EventAggregator,
  store: Store<Tx>,
  options?: OutboxOptions,
): Promise<Outbox<Tx>> {
  checkBus('openOutbox()', bus);
  checkOptions('openOutbox()', options, RULES);
  const codec = new Codec();
  for (const type of options?.types ?? []) codec.add(type);
  const registry = new Registry(bus, codec);
  registry.readBus();
  checkHandlers(registry);

  const { signal } = bus;
  if (served.has(signal)) throw new TypeError('This bus has an outbox already: close that first, or share it.');
  served.add(signal);
  let database: Database<Tx> | undefined;
  try {
    database = await connect(store, options?.migrate ?? true, Math.max(options?.leaseMs ?? LEASE_MS, MIN_STATEMENT_MS));
    if (signal.aborted) throw new BusDisposedError('openOutbox() got a bus that is disposed.');
  } catch (error) {
    served.delete(signal);
    await database?.close();
    throw error;
  }
  const outbox = detached(() => new OpenOutbox(bus, store, database, codec, registry, options ?? {}));
  try {
    await detached(() => outbox.start());
  } catch (error) {
    await outbox.close();
    throw error;
  }
  return outbox;
}

function checkHandlers(registry: Registry): void {
  for (const { problem } of registry.handlers.values()) if (problem) throw problem;
}

/** Checks arguments, hands over, and puts the parts together and apart. */
class OpenOutbox<Tx> implements Outbox<Tx> {
  private readonly faults: Faults;
  private readonly transactions: Transactions<Tx>;
  private readonly writer: Writer;
  private readonly startUp: StartUp;
  private readonly sends: Sends;
  private readonly delayed: DelayedEvents;
  private readonly operations: Operations;
  private readonly upkeep: Upkeep;
  private readonly worker: Worker | undefined;
  private readonly around: Surroundings;
  private readonly later: Target;
  private readonly targets = new WeakMap<Handler, Target>();
  private readonly unwatch: () => void;
  private readonly impatience = new AbortController();
  private nudge: { queues: Set<string>; timer?: NodeJS.Timeout; step: number } | undefined;
  private isStale = true;
  private hasStarted = false;
  private isClosed = false;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly bus: EventAggregator,
    store: Store<Tx>,
    private readonly database: Database<Tx>,
    codec: Codec,
    private readonly registry: Registry,
    { consume = true, pollMs = 1000, leaseMs = LEASE_MS }: OutboxOptions,
  ) {
    const faults = (this.faults = new Faults(database, (error) => report(bus, store, 'outbox', error)));
    const announce = (queues: ReadonlySet<string>): void => this.announce(queues);
    const transactions = (this.transactions = new Transactions(database, (queues, isCommitted) =>
      isCommitted ? announce(queues) : this.announceSoon(queues),
    ));
    const writer = (this.writer = new Writer(database, faults, announce));
    this.around = { bus, codec, faults, transactions, isConflict: (error) => database.isConflict(error) };
    this.later = laterTarget(this.around);
    this.delayed = new DelayedEvents(database, codec, transactions, announce);
    this.operations = new Operations(database, registry, transactions, announce);
    this.upkeep = new Upkeep(database, registry, faults, consume, () => this.assign());
    this.startUp = new StartUp(registry, (error) => (report(bus, store, 'outbox', error), this.assign()));
    this.sends = new Sends({ bus, codec, registry, transactions, writer, refresh: () => this.refresh() });
    const work = { pollMs, leaseMs, canWork: () => !isClosing(bus) };
    this.worker = consume ? new Worker(database, faults, work) : undefined;
    this.unwatch = watchSubscriptions(bus, () => {
      if (!this.isStale) void Promise.resolve().then(() => this.refresh());
      this.isStale = true;
    });
    bus.signal.addEventListener('abort', this.onDisposed);
  }

  async start(): Promise<void> {
    const { database, faults, worker } = this;
    this.refresh();
    await this.upkeep.round();
    checkHandlers(this.registry);
    if (worker && !this.closing) {
      await database.watch({
        wake: (queue) => worker.wake(queue),
        down: (error) => faults.failed(database, error),
        up: () => faults.cleared(database),
      });
    }
    this.hasStarted = true;
    this.upkeep.schedule(this.upkeep.unrecorded.length ? 0 : undefined);
    // A turn later, so that the caller has the outbox before a handler asks for it.
    setImmediate(() => this.assign());
  }

  async transaction<T>(work: (tx: Tx) => Awaitable<T>): Promise<T> {
    this.checkOpen('transaction()');
    if (typeof work !== 'function') refuse('transaction()', work, 'a function');
    return this.transactions.run(work);
  }

  async within<T>(tx: Executor, work: () => Awaitable<T>): Promise<T> {
    this.checkOpen('within()');
    if (typeof tx?.query !== 'function' && tx !== this.current())
      refuse('within()', tx, "a transaction's connection, with a query(sql, parameters) method");
    if (typeof work !== 'function') refuse('within()', work, 'a function as the work');
    return this.transactions.within(tx, () => work());
  }

  current(): Tx | undefined {
    const transaction = this.transactions.here();
    // After a failure it throws, so that `current() ?? pool` cannot write what was meant to be rolled back.
    return transaction?.state === 'committed' ? undefined : transaction?.tx;
  }

  subscribe(type: unknown, handler: unknown, options: DurableOptions<never>): Subscription {
    this.checkOpen('subscribe()');
    const definition = define('outbox.subscribe()', 'function', type, options);
    const subscription = subscribeDurably(this.bus, type, handler, definition, options.channel);
    try {
      this.checkHandler(definition);
    } catch (error) {
      subscription.unsubscribe();
      throw error;
    }
    return subscription;
  }

  async publishLater(event: object, options: SendOptions & { delayMs?: number; at?: Date }): Promise<string> {
    this.checkOpen('publishLater()');
    return this.delayed.publish(event, options);
  }

  async cancel(type: MessageClass, id: string): Promise<boolean> {
    this.checkOpen('cancel()');
    return this.delayed.cancel(type, id);
  }

  relay(transport: Transport, options: { name: string }): Transport {
    this.checkOpen('relay()');
    if (typeof transport?.open !== 'function') refuse('relay()', transport, 'a transport');
    checkOptions('relay()', options, { name: nameRule });
    checkNamed('relay()', options);
    return new Relay(this.bus, transport, options.name, (definition) => this.checkHandler(definition)).transport;
  }

  retire(name: string): Promise<number> {
    this.refresh();
    return this.operations.retire(name).finally(() => this.assign());
  }

  deadLetters(): AsyncIterable<DeadLetter> {
    return this.operations.deadLetters();
  }

  replayDeadLetters(filter?: DeadLetterFilter): Promise<number> {
    return this.operations.replay(filter);
  }

  deleteDeadLetters(filter: DeadLetterFilter): Promise<number> {
    return this.operations.delete(filter);
  }

  status(): Promise<HandlerStatus[]> {
    this.refresh();
    return this.operations.status();
  }

  async drain(options?: AwaitOptions): Promise<void> {
    this.checkOutside('drain()');
    this.startUp.end();
    this.assign();
    return bounded('outbox.drain()', options, async (signal) => {
      for (let waitMs = 2; !signal.aborted; waitMs = Math.min(waitMs * 2, 50)) {
        this.checkOpen('drain()');
        if (await this.isDrained()) return;
        this.worker?.pollWithin(0);
        await sleep(waitMs);
      }
    });
  }

  async close(options?: AwaitOptions): Promise<void> {
    this.checkOutside('close()');
    try {
      await bounded('outbox.close()', options, (signal) => {
        signal.addEventListener('abort', () => this.impatience.abort(signal.reason));
        // Without a limit it must not wait for a database that may never be back.
        if (!options?.signal && !Number.isFinite(options?.timeoutMs)) this.writer.isPatient = false;
        return (this.closing ??= detached(() => this.shutDown()));
      });
    } catch (error) {
      // The caller is about to end the pool, and the aborted rows are still to be released.
      await bounded('outbox.close()', { timeoutMs: RELEASE_MS }, async () => this.closing).catch(() => {});
      throw error;
    }
  }

  private async isDrained(): Promise<boolean> {
    const { writer, sends, delayed } = this;
    this.refresh();
    const sent = writer.total;
    if (sends.storing.size || delayed.pending.size) return false;
    const interests = [this.later, ...this.registry.usable.map((handler) => this.targetOf(handler))];
    try {
      const isBusy = await this.database.run(
        (queries) => queries.isBusy(interests.map(({ queue, types }) => ({ queue, types }))),
        'read',
      );
      // A handler may have sent an event, and finished, meanwhile.
      return !isBusy && writer.total === sent && !this.upkeep.unrecorded.length;
    } catch (error) {
      if (this.database.isTransient(error)) return false;
      throw error;
    }
  }

  private async shutDown(): Promise<void> {
    const { worker, writer, transactions, sends, delayed } = this;
    const { signal } = this.impatience;
    const givenUp = new Promise<void>((resolve) =>
      signal.addEventListener('abort', () => {
        writer.isPatient = false;
        resolve(worker?.abort(signal.reason));
      }),
    );
    this.startUp.end();
    await worker?.stop();
    const work = [transactions.open, sends.storing, delayed.pending];
    while (work.some(({ size }) => size) && !signal.aborted)
      await Promise.race([Promise.all(work.map((each) => each.idle())), givenUp]);
    this.isClosed = true;
    sends.close();
    this.unwatch();
    this.bus.signal.removeEventListener('abort', this.onDisposed);
    served.delete(this.bus.signal);
    clearTimeout(this.nudge?.timer);
    await Promise.all([worker?.close(), this.upkeep.stop()]);
    await this.database.close();
  }

  private readonly onDisposed = (): void => {
    if (this.closing) return;
    this.writer.isPatient = false;
    this.closing = detached(() => this.shutDown());
  };

  /** Takes in what has subscribed or ended on the bus. */
  private refresh(): void {
    if (!this.isStale || this.isClosed) return;
    this.isStale = false;
    if (!this.registry.readBus() || !this.hasStarted) return;
    this.assign();
    if (this.upkeep.unrecorded.length) this.upkeep.schedule(0);
  }

  /** A handler runs once the database has told which queue is its own. */
  private assign(): void {
    if (!this.hasStarted || !this.worker || !detached(() => this.startUp.isOver())) return;
    const recorded = this.registry.usable.filter(({ recordedAs }) => recordedAs !== undefined);
    detached(() => this.worker?.setTargets([this.later, ...recorded.map((handler) => this.targetOf(handler))]));
    this.worker.pollWithin(0);
  }

  private targetOf(handler: Handler): Target {
    const [{ tag }] = handler.refs;
    const target =
      this.targets.get(handler) ??
      (tag instanceof Relayed ? tag.relay.target(handler) : handlerTarget(this.around, handler));
    this.targets.set(handler, target);
    return target;
  }

  private announce(queues: ReadonlySet<string>): void {
    if (!queues.size || this.isClosed) return;
    for (const queue of queues) this.worker?.wake(queue);
    detached(() => this.database.announce(queues));
  }

  private announceSoon(queues: ReadonlySet<string>): void {
    if (!queues.size || this.isClosed) return;
    const nudge = (this.nudge ??= { queues: new Set(), step: NUDGES_MS.length });
    for (const queue of queues) nudge.queues.add(queue);
    const wait = (step: number): void => {
      nudge.step = step;
      if (step === NUDGES_MS.length) return void (this.nudge = undefined);
      nudge.timer = setTimeout(() => (this.announce(nudge.queues), wait(step + 1)), NUDGES_MS[step]).unref();
    };
    // The first wait is never started again, or steady traffic would put it off for ever.
    if (!nudge.step) return;
    clearTimeout(nudge.timer);
    detached(() => wait(0));
  }

  private checkHandler(definition: Definition): void {
    this.isStale = true;
    this.refresh();
    const problem = this.registry.handlers.get(definition)?.problem;
    if (problem) throw problem;
  }

  private checkOpen(caller: string): void {
    if (this.isClosed) throw new Error(`${caller} was called on an outbox that is closed: call openOutbox() again.`);
  }

  private checkOutside(caller: string): void {
    if (this.transactions.here()?.state === 'open')
      throw new Error(`${caller} was called inside a transaction, and would wait for it for ever: call it afterwards.`);
  }
}
