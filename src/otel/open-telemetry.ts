import { createContextKey, isSpanContextValid, propagation, SpanKind, trace } from '@opentelemetry/api';
import type { Attributes, Context } from '@opentelemetry/api';
import type { Channel, Middleware } from '../index.js';
import { LinkOwner } from '../wire/link-owner.js';
import { activeContext } from './active-context.js';
import { observe, type Operation } from './operation.js';
import { carriedSpan, inject } from './trace-context.js';

/** Holds the `traceparent` of the message whose handler is running. */
const HANDLING = createContextKey('tsyringe-event-aggregator: the message being handled');

/**
 * Middleware that reports to OpenTelemetry, by its messaging conventions: `bus.use(openTelemetry())`.
 *
 * Each send is a producer span, such as `publish OrderPlaced`, timed in `messaging.client.operation.duration`. Each
 * call of a handler is a consumer span below it, `process OrderPlaced`, timed in `messaging.process.duration`. An
 * arrival over a bridge is one consumer span, `receive OrderPlaced`, and its handlers' spans are internal.
 *
 * The W3C trace context travels in the message's metadata, so a trace goes on across the queue and across a bridge,
 * with or without a global propagator. A send that a handler makes after an `await` joins the trace only where a
 * context manager is registered. The SDK may be started before or after this call.
 */
export function openTelemetry(): Middleware {
  return {
    send({ verb, message, channel, metadata, id, source }, next) {
      const active = activeContext();
      // A handler that passes its own metadata on is a nearer cause than the send which that metadata names.
      const passedOn = metadata.traceparent !== undefined && metadata.traceparent === active.getValue(HANDLING);
      const origin = passedOn ? { parent: active } : originOf(metadata, active);
      const operation: Operation =
        source === undefined
          ? {
              type: 'send',
              name: verb,
              kind: SpanKind.PRODUCER,
              isTimed: true,
              message,
              details: channelOf(channel),
              ...origin,
            }
          : {
              type: 'process',
              name: 'receive',
              kind: SpanKind.CONSUMER,
              isTimed: false,
              message,
              details: { ...channelOf(channel), 'messaging.message.id': id, 'cloudevents.event_source': source },
              ...origin,
            };
      return observe(operation, (context) => {
        inject(context, metadata);
        return next();
      });
    },

    deliver({ message, handler, owner, context: { id, channel, metadata, source } }, next) {
      // Handing a message to a transport is part of its send.
      if (owner instanceof LinkOwner) return next();
      const { parent, links } = originOf(metadata, activeContext());
      const operation: Operation = {
        type: 'process',
        name: 'process',
        kind: source === undefined ? SpanKind.CONSUMER : SpanKind.INTERNAL,
        isTimed: true,
        message,
        parent: parent.setValue(HANDLING, metadata.traceparent),
        links,
        attributes: { 'messaging.destination.subscription.name': handler },
        details: { ...channelOf(channel), 'messaging.message.id': id },
      };
      return observe(operation, () => next());
    },
  };
}

/**
 * The span that a message carries comes before the active one, which may be only whoever resumed the bus.
 * That one is kept as a link.
 */
function originOf(metadata: Readonly<Record<string, string>>, active: Context): Pick<Operation, 'parent' | 'links'> {
  const extracted = propagation.extract(active, metadata);
  const carried = carriedSpan(metadata);
  if (!carried) return { parent: extracted };
  const ambient = trace.getSpanContext(active);
  if (ambient?.spanId === carried.spanId) {
    // The span itself, where it is at hand, so that a sampler sees a local parent as local.
    return { parent: trace.setSpan(extracted, trace.getSpan(active)!), links: [{ context: ambient }] };
  }
  const linked = ambient && isSpanContextValid(ambient) ? [carried, ambient] : [carried];
  return { parent: trace.setSpanContext(extracted, carried), links: linked.map((context) => ({ context })) };
}

// There may be a channel for each entity, so it is never a dimension of a metric.
function channelOf(channel: Channel | undefined): Attributes {
  return channel === undefined ? {} : { 'messaging.destination.partition.id': String(channel) };
}
