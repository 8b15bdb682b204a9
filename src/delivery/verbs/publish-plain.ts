import { isThenable } from '../../messages/check-messages.js';
import { prototypeOf } from '../../messages/kinds.js';
import { Mode } from '../../subscriptions/entry.js';
import { type Bodies, cachedRoute } from '../../subscriptions/routes.js';
import { bodiesOf } from '../../subscriptions/weak-bodies.js';
import { Call, conclude, invoke, UNAWAITED } from '../call.js';
import { running } from '../cascade.js';
import { Delivery } from '../delivery.js';
import type { Scope } from '../scope.js';
import { deliverNow } from './publish.js';

// Local, so that the loop reads no module's exports.
const SHARED = Mode.Shared;

/**
 * Publishes without options, checks or garbage, if it can: the class was published before, nothing wraps the send, and
 * no handler is on the stack. Otherwise it does nothing, and says so.
 *
 * One spare call serves handler after handler, and publish after publish. At the first handler that needs more, or may
 * refer to the call afterwards, the call becomes an ordinary one, and the ordinary loop takes over.
 */
export function publishPlain(scope: Scope, event: object): boolean {
  if (!scope.cover.plain || running.call !== undefined) return false;
  const route = cachedRoute(scope, prototypeOf(event)!);
  if (route === undefined || route.kind !== 'event') return false;

  // The event stays out of the spare: a new object in an old one costs a write barrier, and would have to be cleared.
  const call = (scope.spare ??= new Call(
    new Delivery(scope, 'publish', undefined as never),
    undefined as never,
    UNAWAITED,
  ));
  const { context } = call;
  const { entries } = route;
  let bodies: Bodies | undefined;
  let at = 0;
  let failed = false;
  let result;
  running.call = call;
  try {
    while (at < entries.length && scope.spare === call) {
      const entry = entries[at];
      if (entry.mode !== SHARED) break;
      const body = entry.body ?? (bodies ??= route.pinnedBodies ?? bodiesOf(route))[at];
      if (body === undefined) break;
      at++;
      call.entry = entry;
      result = invoke(body, event, context);
      if (result !== undefined && isThenable(result)) call.keep();
    }
  } catch (error) {
    call.keep();
    failed = true;
    result = error;
  }
  running.call = undefined;

  const kept = scope.spare !== call;
  if (!kept && at === entries.length && at > 0) return true;
  const delivery = kept ? call.delivery : new Delivery(scope, 'publish', event);
  delivery.message = event;
  delivery.ran = at > 0;
  if (kept) conclude(call, failed, result);
  deliverNow(delivery, route, at);
  return true;
}
