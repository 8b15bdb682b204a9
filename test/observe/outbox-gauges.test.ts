import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { observeOutbox } from 'tsyringe-event-aggregator/otel';
import { testOutbox } from 'tsyringe-event-aggregator/testing';
import { Paid, Placed } from '../durable/app.js';
import { afterTest, eventually } from '../durable/databases.js';
import { setUp } from '../support/bus.js';

class Reader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

function startSdk() {
  const reader = new Reader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  afterTest(() => metrics.disable());
  return async () => {
    const { resourceMetrics, errors } = await reader.collect();
    const points = resourceMetrics.scopeMetrics
      .flatMap((scope) => scope.metrics)
      .flatMap(({ descriptor, dataPoints }) =>
        dataPoints.map(({ attributes, value }) => [`${descriptor.name} ${String(attributes.handler)}`, value]),
      );
    return { ...Object.fromEntries(points), errors };
  };
}

async function troubled() {
  const { bus } = setUp();
  const outbox = await testOutbox(bus);
  afterTest(() => outbox.close());
  const fail = () => Promise.reject(new Error('Refused'));
  outbox.subscribe(Placed, fail, { name: 'dying', maxAttempts: 1 });
  const gone = outbox.subscribe(Paid, fail, { name: 'gone', backoffMs: 10_000 });
  for (const event of [new Placed(), new Placed(), new Paid()]) bus.publish(event);
  await outbox.drain();
  gone.unsubscribe();
  await outbox.advance(600_000);
  return outbox;
}

test("each handler's backlog is four gauges", async () => {
  const collect = startSdk();
  const observing = observeOutbox(await troubled());
  afterTest(() => observing.unsubscribe());
  expect(await collect()).toEqual({
    'outbox.waiting dying': 0,
    'outbox.dead dying': 2,
    'outbox.oldest dying': 0,
    'outbox.stalled dying': 0,
    'outbox.waiting gone': 1,
    'outbox.dead gone': 0,
    'outbox.oldest gone': 600,
    'outbox.stalled gone': 1,
    errors: [],
  });
});

test('the SDK may start later', async () => {
  const observing = observeOutbox(await troubled());
  afterTest(() => observing.unsubscribe());
  const collect = startSdk();
  await eventually(async () => (await collect())['outbox.dead dying'] === 2);
});

test('collections share a question, its failure goes to the SDK, and unsubscribing ends the questions', async () => {
  const collect = startSdk();
  const error = new Error('The database is away');
  const status = jest.fn(() => new Promise<never>((_, reject) => setImmediate(reject, error)));
  const observing = observeOutbox({ status });
  expect(await Promise.all([collect(), collect()])).toEqual([{ errors: [error] }, { errors: [error] }]);
  observing.unsubscribe();
  await collect();
  expect([status.mock.calls.length, observing.active]).toEqual([1, false]);
});

test('a promise of an outbox is refused', () => {
  expect(() => observeOutbox(Promise.resolve() as any)).toThrow(/pass an outbox, and await openOutbox/);
});
