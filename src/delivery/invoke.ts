import type { Handler } from '../decorators/declaration.js';
import type { MessageContext } from '../messages/context.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { refuse } from '../util/values.js';
import type { Call } from './call.js';

/** The innermost step. A method is looked up at each call, so that spies and wrapping decorators work. */
export function invoke(
  call: Pick<Call, 'name' | 'delivery'> & { context: MessageContext },
  { owner, target }: Pick<Subscriber, 'owner' | 'target'>,
): unknown {
  const handler = typeof target === 'function' ? target : (owner as Record<typeof target, Handler>)[target];
  if (typeof handler !== 'function') refuse(call.name, handler, 'a method');
  return handler.call(owner, call.delivery.message, call.context);
}
