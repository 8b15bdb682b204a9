import { metrics } from '@opentelemetry/api';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import type { FastifyInstance } from 'fastify';
import type { Outbox } from 'tsyringe-event-aggregator/durable';
import { observeOutbox } from 'tsyringe-event-aggregator/otel';

/** Adds `/health` and `/metrics`. They tell of your insides, so keep them from the public. */
export function addMonitoring(app: FastifyInstance, outbox: Outbox<unknown>): void {
  app.get('/health', (_request, reply) => {
    const health = outbox.health();
    return reply.code(health.ok ? 200 : 503).send(health);
  });

  const exporter = new PrometheusExporter({ preventServerStart: true });
  const provider = new MeterProvider({ readers: [exporter] });
  metrics.setGlobalMeterProvider(provider);
  const observing = observeOutbox(outbox);
  app.get('/metrics', (request, reply) => {
    reply.hijack();
    exporter.getMetricsRequestHandler(request.raw, reply.raw);
  });
  app.addHook('onClose', () => {
    observing.unsubscribe();
    return provider.shutdown();
  });
}
