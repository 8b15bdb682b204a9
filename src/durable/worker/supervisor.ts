import { watchSubscriptions } from '../../internal/scopes.js';
import { detached } from '../background.js';
import { faultText } from '../causes.js';
import type { Definition } from '../definition.js';
import type { Handler, Registry } from '../handlers/registry.js';
import { surveyQueues } from '../handlers/presence.js';
import { Stalls } from '../handlers/stalls.js';
import { Upkeep } from '../handlers/upkeep.js';
import type { Database, Interest, Queries } from '../stores/contract.js';
import type { Surroundings } from '../targets/common.js';
import { handlerTarget } from '../targets/handler.js';
import { Relayed } from '../targets/relay.js';
import type { Target } from './job.js';
import type { Worker } from './worker.js';

export function checkHandlers(registry: Registry): void {
  for (const { problem } of registry.handlers.values()) if (problem) throw problem;
}

/** Follows the bus's durable handlers as they come and go, has them recorded, and gives them to the worker. */
export class Supervisor {
  private readonly stalls: Stalls;
  private readonly upkeep: Upkeep;
  private readonly targets = new WeakMap<Handler, Target>();
  private readonly unwatch: () => void;
  private isStale = true;
  private hasStarted = false;
  private isStopping = false;
  private isClosed = false;

  constructor(
    private readonly around: Surroundings,
    private readonly database: Database<unknown>,
    private readonly registry: Registry,
    private readonly worker: Worker | undefined,
    private readonly builtIn: readonly Target[],
    private readonly leaseMs: number,
    report: (error: unknown, handler: string) => void,
  ) {
    this.stalls = new Stalls(database, registry, worker, leaseMs, report);
    this.upkeep = new Upkeep(database, registry, this.stalls, around.faults, {
      leaseMs,
      consume: !!worker,
      interests: () => this.interests,
      onChange: () => this.assign(),
    });
    this.unwatch = watchSubscriptions(around.bus, () => {
      if (!this.isStale) void Promise.resolve().then(() => this.refresh());
      this.isStale = true;
    });
  }

  async start(): Promise<void> {
    const { database, worker } = this;
    const { faults } = this.around;
    this.refresh();
    await this.upkeep.round();
    checkHandlers(this.registry);
    if (worker && !this.isStopping) {
      await database.watch({
        wake: (queue) => worker.wake(queue),
        down: (error) => faults.failed(database, error),
        up: () => faults.cleared(database),
      });
    }
    this.hasStarted = true;
    this.upkeep.schedule();
    // A turn later, so that the caller has the outbox before a handler asks for it.
    setImmediate(() => this.assign());
  }

  /** The rows that this process could handle. */
  get interests(): Interest[] {
    const targets = [...this.builtIn, ...this.registry.usable.map((handler) => this.targetOf(handler))];
    return targets.map(({ queue, types, classes }) => ({ queue, types, classes }));
  }

  /** Whether the database knows every handler of this process. */
  get isRecorded(): boolean {
    return !this.registry.unsaved.size;
  }

  /** What is wrong just now, as far as this process knows without asking the database. */
  problems(): string[] {
    const stalls = [...this.stalls.current.values()].map(({ text }) => text);
    return [...new Set([...this.around.faults.current.map(faultText), ...stalls])];
  }

  /** Which of these queues a live process has, and which are stalled. */
  survey(queries: Queries, queues: readonly string[]): ReturnType<typeof surveyQueues> {
    return surveyQueues(queries, queues, this.leaseMs, this.upkeep.presence);
  }

  /** Takes in what has subscribed or ended on the bus. */
  refresh(): void {
    if (!this.isStale || this.isClosed) return;
    this.isStale = false;
    if (!this.registry.readBus() || !this.hasStarted) return;
    this.assign();
    this.upkeep.schedule(0);
  }

  /** A handler runs once the database has told which queue is its own. */
  assign(): void {
    if (!this.hasStarted || !this.worker) return;
    const recorded = this.registry.usable.filter(({ recordedAs }) => recordedAs !== undefined);
    detached(() => this.worker?.setTargets([...this.builtIn, ...recorded.map((handler) => this.targetOf(handler))]));
    this.worker.pollWithin(0);
  }

  /** Throws if a handler that has just subscribed can be neither stored for nor run. */
  checkHandler(definition: Definition): void {
    this.isStale = true;
    this.refresh();
    const problem = this.registry.handlers.get(definition)?.problem;
    if (problem) throw problem;
  }

  /** Claims no more rows, and waits for the calls that are running. */
  async stop(): Promise<void> {
    this.isStopping = true;
    await this.worker?.stop();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.unwatch();
    await Promise.all([this.worker?.close(), this.upkeep.stop()]);
  }

  private targetOf(handler: Handler): Target {
    const [{ tag }] = handler.refs;
    const target =
      this.targets.get(handler) ??
      (tag instanceof Relayed ? tag.relay.target(handler) : handlerTarget(this.around, handler));
    this.targets.set(handler, target);
    return target;
  }
}
