import { SpanStatusCode, trace } from '@opentelemetry/api';
import type { Attributes, Context, Link, Span, SpanKind } from '@opentelemetry/api';
import { declarationOf } from '../internal/messages.js';
import { classNameOf, isThenable } from '../internal/values.js';
import { runIn } from './active-context.js';
import { LIBRARY, type OperationType, recordDuration } from './durations.js';
import type { Stopwatch } from './stopwatch.js';

/** One send, one arrival, or one call of a handler. */
export interface Operation {
  readonly type: OperationType;
  readonly name: string;
  readonly kind: SpanKind;
  /** Gives its duration. An arrival has none, since each of its handlers is timed. */
  readonly stopwatch?: Stopwatch;
  readonly message: object;
  readonly parent: Context;
  readonly links?: Link[];
  /** For the span and the metric, so each has few distinct values. */
  readonly attributes?: Attributes;
  /** For the span alone. */
  readonly details: Attributes;
}

/** Runs the work inside a span, and records its duration. Work that is synchronous stays so. */
export function observe(operation: Operation, work: (context: Context) => unknown): unknown {
  const { type, name, kind, stopwatch, parent, links } = operation;
  const destination = destinationOf(operation.message);
  const attributes: Attributes = {
    'messaging.system': LIBRARY,
    'messaging.operation.type': type,
    'messaging.operation.name': name,
    'messaging.destination.name': destination,
    ...operation.attributes,
  };
  const span = trace
    .getTracer(LIBRARY)
    .startSpan(`${name} ${destination}`, { kind, links, attributes: { ...attributes, ...operation.details } }, parent);
  const context = trace.setSpan(parent, span);

  const end = (value?: unknown): unknown => {
    if (stopwatch) recordDuration(type, stopwatch.stop() / 1000, attributes);
    span.end();
    return value;
  };
  const fail = (error: unknown): never => {
    attributes['error.type'] = markFailed(span, error);
    end();
    throw error;
  };

  return runIn(context, () => {
    let result: unknown;
    try {
      result = work(context);
    } catch (error) {
      fail(error);
    }
    return isThenable(result) ? Promise.resolve(result).then(end, fail) : end(result);
  });
}

/** Returns the `error.type`. A handler may throw anything, so nothing here relies on getting an `Error`. */
function markFailed(span: Span, error: unknown): string {
  const isObject = typeof error === 'object' && error !== null;
  const { name, message, stack } = (isObject ? error : { message: error }) as Record<string, unknown>;
  // A subclass that sets no name of its own inherits 'Error'.
  const type = (name !== 'Error' && text(name)) || (isObject && nameOf(error)) || '_OTHER';
  span.setAttribute('error.type', type);
  span.setStatus({ code: SpanStatusCode.ERROR, message: text(message) });
  span.recordException({ name: type, message: text(message), stack: text(stack) });
  return type;
}

function text(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

/** The `@Message` name is the same in every service, whatever a minifier has made of the class's. */
function destinationOf(message: object): string {
  const type = (Object.getPrototypeOf(message) as object | null)?.constructor;
  return (type && declarationOf(type)?.name) ?? nameOf(message) ?? 'anonymous';
}

function nameOf(value: object): string | undefined {
  const name = classNameOf(value);
  return name === 'an anonymous class' ? undefined : name;
}
