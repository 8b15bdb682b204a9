import type { Handler } from '../decorators/declaration.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { refuse } from '../util/values.js';
import type { Call } from './call.js';

// At most one parameter, which is a name or a flat pattern, and no other way to a second argument. A native, bound or
// proxied function, a spy, a rest parameter and a default all fail this, and get a context.
const ONE_PARAMETER = /^[\w$ ]*(\(([\w$]*|\{[\w$\s,:]*\})\)|=>)/;
const OTHER_WAYS = /arguments|eval|code]/;

function ignoresContext(handler: Handler): boolean {
  const source = Function.prototype.toString.call(handler);
  return ONE_PARAMETER.test(source) && !OTHER_WAYS.test(source);
}

/** A method is looked up at each call, so that spies and wrapping decorators work. */
export function handlerOf({ owner, target }: Subscriber): Handler {
  return typeof target === 'function' ? target : (owner as Record<typeof target, Handler>)[target];
}

/** The innermost step. A handler that cannot see a context is spared the making of one. */
export function invoke(call: Call, subscriber: Subscriber): unknown {
  const handler = handlerOf(subscriber);
  call.started = true;
  if (handler !== subscriber.direct) {
    if (typeof handler !== 'function') refuse(call.name, handler, 'a method');
    if (subscriber.direct !== null) subscriber.direct = ignoresContext(handler) ? handler : null;
  }
  return handler.call(subscriber.owner, call.message, subscriber.direct === null ? call.context : undefined);
}
