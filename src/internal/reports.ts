import { callOf } from '../delivery/call.js';
import { notify as notifyScope, report as reportIn } from '../delivery/dispatch.js';
import type { EventAggregator } from '../event-aggregator.js';
import type { MessageContext } from '../messages/context.js';
import { Notice } from '../messages/kinds.js';
import { HandlerFailed } from '../messages/notices.js';
import { scopeOf } from './scopes.js';

/** Reports a failure that nobody awaits: as a `HandlerFailed`, past all middleware, else on the console. */
export function report(
  bus: EventAggregator,
  message: object,
  handler: string,
  error: unknown,
  send?: Pick<HandlerFailed, 'id' | 'channel' | 'metadata' | 'attempt'>,
): void {
  reportIn(scopeOf(bus), new HandlerFailed(message, handler, error, send));
}

/** Publishes a notice past all middleware and suspensions. Says whether a handler ran. */
export function notify(bus: EventAggregator, notice: Notice): boolean {
  return notifyScope(scopeOf(bus), notice);
}

/** Sees the notices of a bus and the scopes below it, without being a subscriber. */
export function watchNotices(bus: EventAggregator, watcher: (notice: Notice) => void): () => void {
  return scopeOf(bus).extend('noticeWatchers', (notice) => watcher(notice));
}

/** Sees each failed call on a bus and the scopes below it, but for those of notices, before its error goes anywhere. */
export function watchFailures(
  bus: EventAggregator,
  watcher: (message: object, context: MessageContext, error: unknown) => void,
): () => void {
  return scopeOf(bus).extend('failureWatchers', (context, error) => {
    const { message } = callOf(context);
    if (!(message instanceof Notice)) watcher(message, context, error);
  });
}
