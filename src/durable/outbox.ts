import type { AwaitOptions, MessageClass, SendOptions, Subscription } from '../index.js';
import { checkOptions, refuse } from '../internal/checks.js';
import type { Transport } from '../wire/transport.js';
import { checkNamed, define, type DurableOptions, nameRule } from './definition.js';
import { drain } from './drain.js';
import type { Parts } from './parts.js';
import type { ScheduleOptions } from './schedules/options.js';
import type { Shutdown } from './shutdown.js';
import type { Awaitable, Executor } from './stores/contract.js';
import { subscribeDurably } from './subscription.js';
import { Relay } from './targets/relay.js';
import type { DeadLetter, DeadLetterFilter, HandlerStatus, Health, Outbox } from './types.js';

/** What the user holds: it checks arguments, and hands each call to the part that does the work. */
export class OpenOutbox<Tx> implements Outbox<Tx> {
  constructor(
    private readonly parts: Parts<Tx>,
    private readonly shutdown: Shutdown,
  ) {}

  async transaction<T>(work: (tx: Tx) => Awaitable<T>): Promise<T> {
    this.checkOpen('transaction()');
    if (typeof work !== 'function') refuse('transaction()', work, 'a function');
    return this.parts.transactions.run(work);
  }

  async within<T>(tx: Executor | Tx, work: () => Awaitable<T>): Promise<T> {
    this.checkOpen('within()');
    if (typeof work !== 'function') refuse('within()', work, 'a function as the work');
    return this.parts.transactions.within(tx, () => work());
  }

  current(): Tx | undefined {
    return this.parts.transactions.current();
  }

  subscribe(type: unknown, handler: unknown, options: DurableOptions<never>): Subscription {
    this.checkOpen('subscribe()');
    const definition = define('outbox.subscribe()', 'function', type, options);
    const subscription = subscribeDurably(this.parts.bus, type, handler, definition, options.channel);
    try {
      this.parts.supervisor.checkHandler(definition);
    } catch (error) {
      subscription.unsubscribe();
      throw error;
    }
    return subscription;
  }

  async publishLater(event: object, options: SendOptions & { delayMs?: number; at?: Date }): Promise<string> {
    this.checkOpen('publishLater()');
    return this.parts.delayed.publish(event, options);
  }

  async publishEvery(event: object, options: ScheduleOptions): Promise<void> {
    this.checkOpen('publishEvery()');
    return this.parts.delayed.publishEvery(event, options);
  }

  async cancel(type: MessageClass, id: string): Promise<boolean> {
    this.checkOpen('cancel()');
    return this.parts.delayed.cancel(type, id);
  }

  relay(transport: Transport, options: { name: string }): Transport {
    this.checkOpen('relay()');
    if (typeof transport?.open !== 'function') refuse('relay()', transport, 'a transport');
    checkOptions('relay()', options, { name: nameRule });
    checkNamed('relay()', options);
    return new Relay(this.parts.bus, transport, options.name, (definition) =>
      this.parts.supervisor.checkHandler(definition),
    ).transport;
  }

  retire(name: string): Promise<number> {
    this.parts.supervisor.refresh();
    return this.parts.operations.retire(name).finally(() => this.parts.supervisor.assign());
  }

  deadLetters(filter?: DeadLetterFilter & { newestFirst?: boolean }): AsyncIterable<DeadLetter> {
    this.parts.supervisor.refresh();
    return this.parts.operations.deadLetters(filter);
  }

  replayDeadLetters(filter?: DeadLetterFilter): Promise<number> {
    return this.parts.operations.replay(filter);
  }

  deleteDeadLetters(filter: DeadLetterFilter): Promise<number> {
    return this.parts.operations.delete(filter);
  }

  status(): Promise<HandlerStatus[]> {
    this.parts.supervisor.refresh();
    return this.parts.operations.status();
  }

  health(): Health {
    const problems = this.shutdown.isClosed ? ['The outbox is closed.'] : this.parts.supervisor.problems();
    return { ok: !problems.length, problems };
  }

  async drain(options?: AwaitOptions): Promise<void> {
    this.checkOutside('drain()');
    return drain(this.parts, options, () => this.checkOpen('drain()'));
  }

  async close(options?: AwaitOptions): Promise<void> {
    this.checkOutside('close()');
    return this.shutdown.close(options);
  }

  private checkOpen(caller: string): void {
    if (this.shutdown.isClosed)
      throw new Error(`${caller} was called on an outbox that is closed: call openOutbox() again.`);
  }

  private checkOutside(caller: string): void {
    if (this.parts.transactions.here()?.state === 'open')
      throw new Error(`${caller} was called inside a transaction, and would wait for it for ever: call it afterwards.`);
  }
}
