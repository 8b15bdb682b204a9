import { createContextKey, isSpanContextValid, propagation, SpanKind, trace } from '@opentelemetry/api';
import type { Attributes, Context } from '@opentelemetry/api';
import type { Channel, Middleware } from '../index.js';
import { sendOf } from '../internal/sends.js';
import { isThenable } from '../internal/values.js';
import { LinkOwner } from '../wire/link-owner.js';
import { activeContext } from './active-context.js';
import { observe, type Operation } from './operation.js';
import { Stopwatch } from './stopwatch.js';
import { carriedSpan, inject } from './trace-context.js';

/** Holds the `traceparent` of the message whose handler is running. */
const HANDLING = createContextKey('tsyringe-event-aggregator: the message being handled');

/**
 * Middleware that reports to OpenTelemetry, by its messaging conventions: `bus.use(openTelemetry())`.
 *
 * Each send is a producer span, such as `publish shop.order-placed`, and `messaging.client.operation.duration` has its
 * time without the handlers. Each call of a handler is a consumer span below it, timed in `messaging.process.duration`.
 * An arrival over a bridge is one consumer span, and its handlers' spans are internal. Spans are named by the `@Message`
 * name, or else by the class.
 *
 * The W3C trace context travels in the message's metadata, so a trace goes on across the queue and across a bridge,
 * with or without a global propagator. A send that a handler makes after an `await` joins the trace only where a
 * context manager is registered. The SDK may be started before or after this call.
 */
export function openTelemetry(): Middleware {
  // The conventions keep handlers out of a send's duration, so its stopwatch stops when the first of them starts.
  const sendStopwatches = new WeakMap<object, Stopwatch>();
  return {
    send(send, next) {
      const { verb, message, channel, metadata, id, source } = send;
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
              stopwatch: new Stopwatch(),
              message,
              details: channelOf(channel),
              ...origin,
            }
          : {
              type: 'process',
              name: 'receive',
              kind: SpanKind.CONSUMER,
              message,
              details: { ...channelOf(channel), 'messaging.message.id': id, 'cloudevents.event_source': source },
              ...origin,
            };
      if (operation.stopwatch) sendStopwatches.set(send, operation.stopwatch);
      return observe(operation, (context) => {
        inject(context, metadata);
        return next();
      });
    },

    deliver({ verb, message, handler, owner, context }, next) {
      const { id, channel, metadata, source } = context;
      const send = sendOf(context);
      const sending = send && sendStopwatches.get(send);
      sending?.stop();
      // Handing an event to a transport is part of its send. The wait for a reply is the remote handler's time.
      if (owner instanceof LinkOwner) return sending && verb !== 'request' ? timed(sending, next) : next();
      const { parent, links } = originOf(metadata, activeContext());
      const operation: Operation = {
        type: 'process',
        name: 'process',
        kind: source === undefined ? SpanKind.CONSUMER : SpanKind.INTERNAL,
        stopwatch: new Stopwatch(),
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

function timed(stopwatch: Stopwatch, work: () => unknown): unknown {
  const stop = (): number => stopwatch.stop();
  stopwatch.start();
  const result = work();
  if (isThenable(result)) result.then(stop, stop);
  else stop();
  return result;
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
