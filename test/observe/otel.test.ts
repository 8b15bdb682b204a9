import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { context, metrics, propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { Command, Message } from 'tsyringe-event-aggregator';
import { jetStreamTransport } from 'tsyringe-event-aggregator/nats';
import { openTelemetry } from 'tsyringe-event-aggregator/otel';
import { rejection, turn, until } from '../support/async.js';
import { Ask, fail, Ping, Pong, setUp } from '../support/bus.js';
import { describeWithNats, natsServer } from '../support/nats-server.js';
import { afterTest, Echo, link, Note, pair, ports, tap } from '../support/remote.js';

const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
beforeEach(() => exporter.reset());

function traced() {
  const setup = setUp();
  setup.bus.use(openTelemetry());
  return setup;
}

const finished = () =>
  exporter
    .getFinishedSpans()
    .map((span) => ({ name: span.name, ...span.spanContext(), parent: span.parentSpanContext?.spanId }));

/** For each span that has no child: the names from its root down to it. */
function paths(spans = finished()) {
  const pathOf = (span: any): string[] =>
    span ? [...pathOf(spans.find(({ spanId }) => spanId === span.parent)), span.name] : [];
  return spans
    .filter(({ spanId }) => !spans.some(({ parent }) => parent === spanId))
    .map((span) => pathOf(span).join(' > '))
    .sort();
}

/** The metrics that are recorded during the work. */
async function measured(work: () => unknown): Promise<any[]> {
  const points = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const provider = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter: points })] });
  metrics.setGlobalMeterProvider(provider);
  await work();
  await provider.forceFlush();
  const [{ scopeMetrics }] = points.getMetrics();
  await provider.shutdown();
  metrics.disable();
  return scopeMetrics[0].metrics;
}

test('a send and each handler get a span, named by the messaging conventions', () => {
  const { bus } = traced();
  bus.handle(Ask, () => 7, { name: 'Pricing.quote', channel: 'a' });
  expect(bus.requestSync(new Ask(), { channel: 'a', id: 'x' })).toBe(7);
  const common = {
    'messaging.system': 'tsyringe-event-aggregator',
    'messaging.destination.name': 'Ask',
    'messaging.destination.partition.id': 'a',
  };
  expect(exporter.getFinishedSpans().map(({ name, kind, attributes }) => [name, kind, attributes])).toEqual([
    [
      'process Ask',
      SpanKind.CONSUMER,
      {
        ...common,
        'messaging.operation.type': 'process',
        'messaging.operation.name': 'process',
        'messaging.destination.subscription.name': 'Pricing.quote',
        'messaging.message.id': 'x',
      },
    ],
    [
      'requestSync Ask',
      SpanKind.PRODUCER,
      { ...common, 'messaging.operation.type': 'send', 'messaging.operation.name': 'requestSync' },
    ],
  ]);
});

test('a trace goes on across the queue, a suspension and an await', async () => {
  const { bus } = traced();
  bus.subscribe(Ping, async (_, { metadata }) => (await turn(), bus.publish(new Pong(), { metadata })));
  bus.subscribe(Pong, () => {});
  const { resume } = bus.suspend();
  bus.enqueue(new Ping());
  bus.publish(new Pong());
  trace.getTracer('test').startActiveSpan('resumer', (span) => (resume(), span.end()));
  await bus.drain();
  expect(paths()).toEqual([
    'enqueue Ping > process Ping > publish Pong > process Pong',
    'publish Pong > process Pong',
    'resumer',
  ]);
});

test('a failure marks its spans, and still reaches its caller', async () => {
  const { bus } = traced();
  bus.handle(Ask, async () => fail(new RangeError('no'))());
  expect(await rejection(bus.request(new Ask()))).toBeInstanceOf(RangeError);
  const marked = { status: { code: SpanStatusCode.ERROR, message: 'no' }, attributes: { 'error.type': 'RangeError' } };
  expect(exporter.getFinishedSpans()).toMatchObject([marked, marked]);
});

test('durations are histograms in seconds, even if the SDK starts later', async () => {
  const { bus } = traced();
  bus.subscribe(Ping, () => {});
  bus.subscribe(Ping, () => {});
  bus.publish(new Ping());
  const histograms = await measured(() => bus.publish(new Ping()));
  expect(
    histograms.map(({ descriptor, dataPoints }: any) => [descriptor.name, descriptor.unit, dataPoints[0].value.count]),
  ).toEqual([
    ['messaging.client.operation.duration', 's', 1],
    ['messaging.process.duration', 's', 2],
  ]);
});

describe('with a clock that only the test moves', () => {
  let now: number;
  const pass = (ms: number) => void (now += ms);
  beforeEach(() => {
    now = 0;
    jest.spyOn(performance, 'now').mockImplementation(() => now);
  });
  const secondsOf = async (work: () => unknown) =>
    (await measured(work)).flatMap(({ dataPoints }) =>
      dataPoints.map(({ attributes, value }: any) => [
        `${attributes['messaging.operation.name']} ${attributes['messaging.destination.name']}`,
        value.sum,
      ]),
    );

  test('a minified receiver has the same destination, and its handler is not in the duration of the send', async () => {
    @Message('test.echo')
    class e extends Command<number> {}
    const [near, far] = ports();
    const [sender, receiver] = [traced(), traced()];
    await link(receiver.bus, far, { receive: [e] });
    await link(sender.bus, near, { send: [Echo] });
    receiver.bus.handle(e, () => (pass(500), 1));
    expect(await secondsOf(() => sender.bus.request(new Echo()))).toEqual([
      ['request test.echo', 0],
      ['process test.echo', 0.5],
    ]);
  });

  test("a send's duration has the transport's time, and none of its local handlers'", async () => {
    const { bus } = traced();
    const transport = tap();
    const open = async (receiver: any) => ({
      ...(await transport.open(receiver)),
      publish: async () => (await turn(), pass(20)),
    });
    await link(bus, { open }, { send: [Note] });
    bus.subscribe(Note, () => pass(500), { name: 'h' });
    bus.subscribe(Note, async () => (await turn(), pass(500)), { name: 'h' });
    expect(await secondsOf(() => bus.publishAsync(new Note()))).toEqual([
      ['publishAsync test.note', 0.02],
      ['process test.note', 1],
    ]);
  });
});

test('over a bridge a send is one producer span and an arrival one consumer span, with nothing of who opened the link', async () => {
  const baggage = propagation.setBaggage(ROOT_CONTEXT, propagation.createBaggage({ user: { value: 'opener' } }));
  const opener = trace.getTracer('test').startSpan('opener');
  const { left, right } = await context.with(trace.setSpan(baggage, opener), () => pair([Note, Echo]));
  right.bus.use(openTelemetry());
  right.bus.handle(Echo, () => propagation.getActiveBaggage()?.getEntry('user')?.value);
  expect(await left.bus.request(new Echo())).toBeUndefined();
  expect(finished().map(({ name, parent }) => [name, !!parent])).toEqual([
    ['process test.echo', true],
    ['receive test.echo', false],
  ]);

  exporter.reset();
  left.bus.use(openTelemetry());
  right.bus.subscribe(Note, () => {});
  await left.bus.request(new Echo());
  expect(paths()).toEqual(['request test.echo > receive test.echo > process test.echo']);
  exporter.reset();
  left.bus.publish(new Note());
  await until(() => finished().some(({ name }) => name === 'receive test.note'));
  expect(exporter.getFinishedSpans().map(({ name, kind, links }) => [name, SpanKind[kind], links.length])).toEqual([
    // The sender's own subscriber.
    ['process test.note', 'CONSUMER', 1],
    ['publish test.note', 'PRODUCER', 0],
    ['process test.note', 'INTERNAL', 1],
    ['process test.note', 'INTERNAL', 1],
    ['receive test.note', 'CONSUMER', 1],
  ]);
});

describeWithNats('one trace', () => {
  const server = natsServer();

  test('follows an order from HTTP, through the queue and across NATS, into another process', async () => {
    const child = fork(join(__dirname, 'fixtures/traced-consumer.cjs'), [server.url]);
    afterTest(() => child.kill('SIGKILL'));
    await once(child, 'message');
    const { bus } = traced();
    await link(bus, jetStreamTransport(await server.connect(), { service: 'front' }), { send: [Note] });
    const http = createServer((request, response) => {
      trace
        .getTracer('http')
        .startActiveSpan('POST /orders', {}, propagation.extract(ROOT_CONTEXT, request.headers), (span) => {
          bus.enqueue(new Note('order'));
          span.end();
          response.setHeader('connection', 'close').end();
        });
    });
    afterTest(() => http.close());
    await once(http.listen(0, '127.0.0.1'), 'listening');

    const traceId = '0af7651916cd43dd8448eb211c80319c';
    const remote = once(child, 'message');
    await fetch(`http://127.0.0.1:${(http.address() as any).port}/orders`, {
      method: 'POST',
      headers: { traceparent: `00-${traceId}-b7ad6b7169203331-01` },
    });
    const [theirs] = await remote;
    await bus.drain();
    const spans = [...finished(), ...theirs];
    expect(paths(spans)).toEqual(['POST /orders > enqueue test.note > receive test.note > process test.note']);
    expect(new Set(spans.map((span) => span.traceId))).toEqual(new Set([traceId]));
  });
});
