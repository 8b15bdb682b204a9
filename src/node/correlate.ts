import { randomUUID } from 'node:crypto';
import type { Middleware } from '../index.js';
import { causes, passOn } from '../internal/causes.js';
import { checkOptions, type Rule } from '../internal/checks.js';

/** Options of {@link correlate}. */
export interface CorrelateOptions {
  /** Keys of `metadata`, such as a tenant's, that a send takes from the message that caused it. */
  inherit?: readonly string[];
}

const keys: Rule = [
  (value) => Array.isArray(value) && value.every((key) => typeof key === 'string'),
  "a list of metadata keys, such as ['tenant']",
];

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
