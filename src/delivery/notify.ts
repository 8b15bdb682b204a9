import { classNameOf, Notice } from '../messages/kinds.js';
import { HandlerFailed } from '../messages/notices.js';
import type { Call } from './call.js';
import { isCascadeOf, type Link } from './cascade.js';
import { Delivery } from './delivery.js';
import type { Scope } from './scope.js';
import { deliverNow } from './verbs/publish.js';

/** Publishes a notice, past all middleware and suspensions. Says whether a handler ran. */
export function notify(scope: Scope, notice: Notice, parent?: Link): boolean {
  for (const above of scope.lineage) above.onNotice?.(notice);
  const delivery = new Delivery(scope, 'publish', notice, undefined, parent);
  deliverNow(delivery, delivery.route());
  return delivery.ran;
}

export function logFailure({ message, handler, error }: HandlerFailed): void {
  console.error(
    '%s failed on %s:',
    handler,
    typeof message === 'function' ? message.name : classNameOf(message),
    error,
  );
}

/** Reports a failure that nobody awaits. */
export function report(
  scope: Scope,
  message: object,
  handler: string,
  error: unknown,
  parent?: Link,
  send?: Pick<HandlerFailed, 'id' | 'channel' | 'metadata'>,
): void {
  if (isCascadeOf(parent, error)) return;
  const failure = new HandlerFailed(message, handler, error, send);
  // A notice about a notice could loop.
  if (message instanceof Notice) logFailure(failure);
  else notify(scope, failure, parent);
}

export function reportFailure(call: Call, error: unknown): void {
  // A handler that gives up because it was told to has not failed.
  const reason = call.aborted?.reason;
  if (call.aborted && (error === reason || (reason && (error as Error | undefined)?.cause === reason))) return;
  report(call.scope, call.message, call.name, error, call.parent, call.delivery);
}
