import { isClass, isObject, refuse } from './check-messages.js';
import { ANY_CHANNEL } from './kinds.js';

export type Rule = readonly [fits: (value: unknown) => boolean, wanted: string];

/** The options that a method takes, and the rule for each. */
export type Rules = Readonly<Record<string, Rule | undefined>>;

const isNumber = (value: unknown): value is number => typeof value === 'number' && !Number.isNaN(value);
const isText = (value: unknown): boolean => typeof value === 'string';
const isChannel = (value: unknown): boolean => isText(value) || isNumber(value) || typeof value === 'symbol';

export const flag: Rule = [(value) => typeof value === 'boolean', 'true or false'];
export const text: Rule = [isText, 'a string'];
export const callback: Rule = [(value) => typeof value === 'function', 'a function'];
const priority: Rule = [isNumber, 'a number'];
export const count: Rule = [
  (value) => isNumber(value) && value >= 1 && Math.floor(value) === value,
  'a whole number from 1, or Infinity',
];
// A longer timer would fire at once.
export const duration: Rule = [
  (value) => isNumber(value) && value >= 0 && (value < 2 ** 31 || value === Infinity),
  'milliseconds from 0 to 2147483647, or Infinity',
];
export const signal: Rule = [(value) => isObject(value) && 'aborted' in value, 'an AbortSignal'];
const owner: Rule = [isObject, 'an object'];

export const channel: Rule = [isChannel, 'a string, a number or a symbol'];

export const CHANNEL: Rules = { channel };
export const HAS_SUBSCRIBERS: Rules = { ...CHANNEL, except: owner };
export const SEND: Rules = {
  channel: [
    (value) => isChannel(value) && value !== ANY_CHANNEL,
    'a string, a number or a symbol; ANY_CHANNEL is for handlers',
  ],
  metadata: [
    (value) =>
      typeof value === 'object' && !!value && !(Symbol.iterator in value) && Object.values(value).every(isText),
    'an object whose values are strings',
  ],
  id: text,
};
export const AWAIT: Rules = { timeoutMs: duration, signal };
const FAN_OUT: Rules = { ...AWAIT, concurrency: count, stopOnError: flag, handlerTimeoutMs: duration };
export const PUBLISH: Rules = { ...SEND, retain: flag, required: flag, broadcast: flag };
export const PUBLISH_ASYNC: Rules = { ...PUBLISH, ...FAN_OUT };
export const ENQUEUE: Rules = { ...PUBLISH, priority };
export const REQUEST: Rules = { ...SEND, ...AWAIT };
export const COLLECT: Rules = { ...SEND, ...FAN_OUT, until: callback };

export const REGISTER: Rules = { keepAlive: flag, signal, channel, optional: flag };
export const HANDLE: Rules = {
  channel,
  keepAlive: flag,
  signal,
  timeoutMs: duration,
  fallback: flag,
  concurrency: count,
  name: text,
};
const LISTEN: Rules = { ...CHANNEL, filter: callback, replay: flag, signal };
export const SUBSCRIBE: Rules = { ...HANDLE, ...LISTEN, priority, once: flag, evictAfter: count, schedule: callback };
export const HANDLE_OWNED: Rules = { ...HANDLE, owner };
export const SUBSCRIBE_OWNED: Rules = { ...SUBSCRIBE, owner };
export const WAIT_FOR: Rules = { ...LISTEN, ...AWAIT };
export const STREAM: Rules = {
  ...LISTEN,
  limit: count,
  overflow: [(value) => value === 'error' || value === 'drop-oldest', "'error' or 'drop-oldest'"],
};

export const SUSPEND: Rules = {
  only: [(value) => Array.isArray(value) && value.every(isClass), 'an array of message classes'],
  drop: flag,
};
export const BUS: Rules = {
  // The stack must outlast the limit.
  maxDepth: [(value) => count[0](value) && (value as number) <= 500, 'a whole number from 1 to 500'],
  queueLimit: count,
  disposeTimeoutMs: duration,
  slowMs: duration,
  leakThreshold: count,
};
export const CONTAINER: Rules = { ...BUS, subscribers: [Array.isArray, 'an array of classes or tokens'] };

/** An option that is `undefined` counts as left out. */
export function checkOptions(caller: string, options: unknown, rules: Rules): void {
  if (options === undefined) return;
  if (typeof options !== 'object' || !options || Array.isArray(options)) refuse(caller, options, 'an options object');
  for (const key in options) {
    const rule = rules[key];
    const value = (options as Record<string, unknown>)[key];
    if (!Array.isArray(rule)) {
      throw new TypeError(`${caller} has no option "${key}": it takes ${Object.keys(rules).join(', ')}.`);
    }
    if (value !== undefined && !(rule as Rule)[0](value))
      refuse(`The option "${key}" of ${caller}`, value, (rule as Rule)[1]);
  }
}
