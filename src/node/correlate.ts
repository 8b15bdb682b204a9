import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import type { MessageContext, Middleware } from '../index.js';
import { checkOptions, type Rule, wrapBuilds } from '../internal.js';

/** Options of {@link correlate}. */
export interface CorrelateOptions {
  /** Keys of `metadata`, such as a tenant's, that a send takes from the message that caused it. */
  inherit?: readonly string[];
}

/** Not the context itself: a timer that the handler starts would keep its message and its owner alive. */
interface Cause extends Pick<MessageContext, 'id' | 'metadata'> {
  readonly inherit: readonly string[];
}

const causes = new AsyncLocalStorage<Cause | undefined>();

// What a constructor starts does not belong to the flow that happened to need the class first.
wrapBuilds((build) => causes.run(undefined, build));

const keys: Rule = [
  (value) => Array.isArray(value) && value.every((key) => typeof key === 'string'),
  "a list of metadata keys, such as ['tenant']",
];

function passOn(cause: Cause, inherit: readonly string[], metadata: Record<string, string>): void {
  if (cause.id !== undefined) {
    metadata.causationId ??= cause.id;
    metadata.correlationId ??= cause.metadata.correlationId ?? cause.id;
  }
  for (const key of inherit) {
    if (Object.hasOwn(cause.metadata, key)) metadata[key] ??= cause.metadata[key];
  }
}

/** What a send that is made now would take from its cause: for one that is stored, and meets middleware only later. */
export function inheritedMetadata(): Record<string, string> | undefined {
  const cause = causes.getStore();
  if (!cause) return undefined;
  const metadata = {};
  passOn(cause, cause.inherit, metadata);
  return metadata;
}

/**
 * Middleware that gives every send an `id`, and `metadata.correlationId`: the first id of its flow. A send that is made
 * while a message is being handled also gets that message's id as `metadata.causationId`. What a sender sets is kept.
 *
 * @example
 * bus.use(correlate({ inherit: ['tenant'] }));
 */
export function correlate(options?: CorrelateOptions): Middleware {
  checkOptions('correlate()', options, { inherit: keys });
  const inherit = [...(options?.inherit ?? [])];
  return {
    send(send, next) {
      // An arrival's cause is in the process that sent it.
      const cause = send.source === undefined && causes.getStore();
      if (cause) passOn(cause, inherit, send.metadata);
      send.id ??= randomUUID();
      send.metadata.correlationId ??= send.id;
      return next();
    },
    deliver: ({ context }, next) => causes.run({ id: context.id, metadata: context.metadata, inherit }, next),
  };
}
