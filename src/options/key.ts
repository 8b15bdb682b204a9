import type { Options } from '../decorators/declaration.js';
import type { Call } from '../delivery/call.js';
import type { Subscriber } from '../subscriptions/entry.js';
import { show, textOf } from '../util/values.js';

/** A call's `key`, for the options that go by it. It is asked for once. */
export function keyOf(call: Call, { owner }: Subscriber, options: Options): string | number | undefined {
  if (!options.key || call.more.key !== undefined) return call.rare?.key;
  const wrong = (what: string, more?: ErrorOptions): Error =>
    new TypeError(`The key of ${call.name} ${what}: make it return a string or a number.`, more);
  let key: unknown;
  try {
    key = options.key.call(owner, call.message, call.context);
  } catch (cause) {
    throw wrong(`threw (${textOf(cause)})`, { cause });
  }
  if (typeof key !== 'string' && typeof key !== 'number') throw wrong(`returned ${show(key)}`);
  return (call.more.key = key);
}
