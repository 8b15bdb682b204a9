import { setImmediate, setTimeout as realDelay } from 'node:timers/promises';
import type { EventAggregator } from '../../index.js';
import { checkOptions, flag, refuse } from '../../internal/checks.js';
import { ignore } from '../../internal/values.js';
import { clockOf } from '../clock.js';
import { MAX_MS } from '../definition.js';
import { open } from '../open.js';
import type { Parts } from '../parts.js';
import type { Store } from '../stores/store.js';
import { unusable } from '../transactions/guard.js';
import type { Outbox, OutboxOptions } from '../types.js';
import { MemoryDatabase } from './memory-store.js';

/** Options of {@link testOutbox}. */
export interface TestOutboxOptions<Tx = unknown> extends OutboxOptions {
  /** A real store, in place of the one in memory. `advance` ages all its rows, so give it a database of its own. */
  store?: Store<Tx>;
  /** What `current()` and `transaction` give with the store in memory, such as a fake of the ORM. */
  tx?: Tx;
}

/** An outbox whose clock a test can move. */
export interface TestOutbox<Tx = unknown> extends Outbox<Tx> {
  /**
   * Moves the outbox's clock, and runs what falls due on the way, in order: delayed events, retries and schedules. With
   * `downtime`, nothing runs until the end, as if every replica had been stopped.
   */
  advance(ms: number, options?: { downtime?: boolean }): Promise<void>;
}

/** How long a fake timer gets to show that it advances by itself. */
const FAKE_TIMER_MS = 1000;

/**
 * Opens an outbox for a test. By default its store is in memory, needs no driver, and has a clock that stands still but
 * for `advance`. Close it after the test, or dispose its bus.
 */
export async function testOutbox<Tx = unknown>(
  bus: EventAggregator,
  options: TestOutboxOptions<Tx> = {},
): Promise<TestOutbox<Tx>> {
  if (typeof options !== 'object' || !options) refuse('testOutbox()', options, 'an object of options');
  const { store, tx, ...rest } = options;
  if (store && tx !== undefined)
    throw new TypeError('testOutbox() got `tx` and a `store`, whose transactions have a connection: pass only one.');
  await checkTimers();
  const { outbox, parts } = await open('testOutbox()', bus, store ?? memoryStore(tx), rest);
  // The caller's own transaction is a fake, so one of the store stands in for it.
  if (!store) outbox.within = (_, work) => outbox.transaction(() => work());

  let last: Promise<unknown> = Promise.resolve();
  async function advance(ms: number, how?: { downtime?: boolean }): Promise<void> {
    checkOptions('advance()', how, { downtime: flag });
    if (typeof ms !== 'number' || !(ms >= 0 && ms <= MAX_MS))
      refuse('advance()', ms, `milliseconds from 0 to ${MAX_MS}`);
    if (parts.transactions.here()?.state === 'open')
      throw new Error('advance() was called inside a transaction, and would wait for it for ever: call it afterwards.');
    const moved = last.then(() => move(outbox, parts, Math.ceil(ms), !!how?.downtime));
    last = moved.catch(ignore);
    return moved;
  }
  return Object.assign(outbox, { advance });
}

function memoryStore<Tx>(tx: Tx | undefined): Store<Tx> {
  const missing = (): Error => new Error("The test outbox's transaction has no connection: pass a fake as `tx`.");
  const [openedAt, started] = [Date.now(), process.uptime()];
  const { store } = new MemoryDatabase(tx ?? unusable<Tx>(missing), () => openedAt);
  // `at: Date.now() + 1000` must fall due after `advance(1000)`. A faked Date may have stood still too, or leapt.
  clockOf(store).stoppedMs = () =>
    Math.max(0, Math.min(Date.now() - openedAt, (process.uptime() - started) * 1000 + 1));
  return store;
}

async function move(outbox: Outbox<unknown>, parts: Parts, ms: number, isDown: boolean): Promise<void> {
  const { bus, store, database, supervisor, worker } = parts;
  // A process that does not consume would wait for ever for what is due.
  const settle = (): Promise<unknown> => (worker ? outbox.drain() : bus.drain());
  await settle();
  for (let left = ms; left > 0;) {
    const outlooks =
      worker && !isDown ? await database.run((queries) => queries.peek(supervisor.interests), 'read') : [];
    const step = Math.max(0, Math.min(left, ...outlooks.map(({ dueInMs }) => Math.ceil(dueInMs ?? left))));
    await database.run((queries) => queries.age(step));
    clockOf(store).aheadMs += step;
    left -= step;
    // Most steps are over within two turns, which spares them the waits of `drain`.
    for (const { queue } of outlooks) worker?.wake(queue);
    for (let turn = 0; turn < 2; turn++) await setImmediate();
    await settle();
  }
}

/** The worker would wait for ever, and the test would only time out. Jest, Vitest and Sinon mark their timers so. */
async function checkTimers(): Promise<void> {
  if (!('clock' in setTimeout)) return;
  const fired = new Promise((resolve) => setTimeout(resolve, 0, true));
  if (await Promise.race([fired, realDelay(FAKE_TIMER_MS, false)])) return;
  throw new Error(
    'testOutbox() needs timers that run, and these are fake: fake only Date, or let the timers advance by themselves. ' +
      'outbox.advance() moves the time of the outbox.',
  );
}
