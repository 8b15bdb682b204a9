import type { PublishOptions } from '../../messages/options.js';
import { Queue } from '../queue.js';
import type { Scope } from '../scope.js';
import { sendUnawaited } from '../send.js';
import { hold } from '../suspend.js';
import { checkRequired } from '../unheard.js';

/** A send that is redirected to `scope` stays on the queue of the bus that was `called`. */
export function enqueue(
  called: Scope,
  scope: Scope,
  event: object,
  options?: PublishOptions & { priority?: number },
): void {
  const priority = options?.priority ?? 0;
  sendUnawaited(scope, 'enqueue', event, options, (delivery) => {
    checkRequired(delivery);
    // A queued event is nested in nothing.
    delivery.parent = undefined;
    const queue = (called.queue ??= new Queue(called));
    const ticket = queue.ticket(delivery, priority);
    // A held event was accepted, so it gets in later even if the queue is full by then.
    if (hold(delivery, () => queue.push(ticket))) return;
    queue.checkRoom(delivery);
    queue.push(ticket);
  });
}
