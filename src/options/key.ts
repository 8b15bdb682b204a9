import type { Options } from '../decorators/declaration.js';
import type { Call } from '../delivery/call.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { show, textOf } from '../util/values.js';

export const keys = new WeakMap<Call, string | number>();

/** A call's `key`, for the options that go by it. It is asked for once. */
export function keyOf(call: Call, { owner }: Subscriber, options: Options): string | number | undefined {
  if (!options.key || keys.has(call)) return keys.get(call);
  const wrong = (what: string, more?: ErrorOptions): Error =>
    new TypeError(`The key of ${call.name} ${what}: make it return a string or a number.`, more);
  let key: unknown;
  try {
    key = options.key.call(owner, call.message, call.context);
  } catch (cause) {
    throw wrong(`threw (${textOf(cause)})`, { cause });
  }
  if (typeof key !== 'string' && typeof key !== 'number') throw wrong(`returned ${show(key)}`);
  keys.set(call, key);
  return key;
}
