// The unit tests of the background work. They need no database: node --test build/examples/server/background.test.js
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { test, type TestContext } from 'node:test';
import { container } from 'tsyringe';
import { HandlerFailed, registerEventAggregator } from 'tsyringe-event-aggregator';
import { RetryLater } from 'tsyringe-event-aggregator/durable';
import { testOutbox } from 'tsyringe-event-aggregator/testing';
import { OrderPlaced } from './messages.js';
import { OrderBook } from './order-book.js';
import { Bank, CardDeclined, Payments } from './payments.js';
import { Reports, scheduleReports } from './reports.js';

const HOUR = 3_600_000;
const placed = new OrderPlaced({ id: 7, user: 'ada', cents: 450, reference: 'cart-1' });

/** The bank fails with each of these errors in turn, and then succeeds. */
async function setUp(t: TestContext, ...errors: Error[]) {
  const cancelled = new Map<number, string>();
  const collect = t.mock.fn(() => (errors.length ? Promise.reject(errors.shift()) : Promise.resolve()));
  const log = t.mock.method(console, 'log', () => {});
  const child = container.createChildContainer();
  child.registerInstance<Partial<OrderBook>>(OrderBook, {
    cancel: (id, reason) => Promise.resolve(void cancelled.set(id, reason)),
    isCancelled: (id) => Promise.resolve(cancelled.has(id)),
    totals: () => Promise.resolve({ orders: 2, cents: 900 }),
  });
  child.registerInstance(Bank, { collect }).registerSingleton(Payments).registerSingleton(Reports);
  const bus = registerEventAggregator(child, { subscribers: [Payments, Reports] });
  bus.subscribe(HandlerFailed, () => {});
  const outbox = await testOutbox(bus);
  t.after(() => child.dispose());
  return { bus, outbox, cancelled, collect: collect.mock, log: log.mock };
}

void test('a declined card cancels its order at once, and a replay takes no money', async (t) => {
  const { bus, outbox, cancelled, collect } = await setUp(t, new CardDeclined('No funds'));
  bus.publish(placed);
  await outbox.drain();
  assert.deepEqual([...cancelled], [[7, 'No funds']]);
  await outbox.replayDeadLetters();
  await outbox.drain();
  assert.equal(collect.callCount(), 1);
});

void test('a payment outlasts a short outage of the bank, and its request to wait', async (t) => {
  const { bus, outbox, cancelled, collect } = await setUp(t, new Error('Bad gateway'), new RetryLater(HOUR));
  bus.publish(placed);
  await outbox.advance(2 * HOUR);
  assert.deepEqual([collect.callCount(), cancelled.size], [3, 0]);
});

void test('a payment that keeps failing cancels its order', async (t) => {
  const { bus, outbox, cancelled } = await setUp(t, ...Array<Error>(5).fill(new Error('Bad gateway')));
  bus.publish(placed);
  await outbox.advance(HOUR);
  assert.deepEqual([...cancelled], [[7, 'Bad gateway']]);
});

void test('there is a report each night', async (t) => {
  t.mock.method(Date, 'now', () => Date.parse('2030-01-10T12:00Z'));
  const { outbox, log } = await setUp(t);
  await scheduleReports(outbox);
  await outbox.advance(48 * HOUR);
  assert.deepEqual(
    log.calls.map((call) => String(call.arguments[0])),
    ['11', '12'].map((day) => `Report of 2030-01-${day}T01:30:00.000Z: 2 orders, 900 cents`),
  );
});
