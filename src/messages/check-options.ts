import { isClass, isObject, refuse } from '../util/values.js';
import { ANY_CHANNEL } from './kinds.js';

export type Rule = readonly [fits: (value: unknown) => boolean, wanted: string];

/** The options that a method takes, and the rule for each. */
export type Rules = Readonly<Record<string, Rule | undefined>>;

const isNumber = (value: unknown): value is number => typeof value === 'number' && !Number.isNaN(value);
const isText = (value: unknown): boolean => typeof value === 'string';
const isChannel = (value: unknown): boolean => isText(value) || isNumber(value) || typeof value === 'symbol';

export function isMetadata(value: unknown): boolean {
  if (typeof value !== 'object' || !value || Symbol.iterator in value) return false;
  for (const key in value) if (Object.hasOwn(value, key) && !isText(value[key as never])) return false;
  return true;
}

export const flag: Rule = [(value) => typeof value === 'boolean', 'true or false'];
export const text: Rule = [isText, 'a string'];
export const callback: Rule = [(value) => typeof value === 'function', 'a function'];
export const priority: Rule = [isNumber, 'a number'];
export const count: Rule = [
  (value) => isNumber(value) && value >= 1 && Math.floor(value) === value,
  'a whole number from 1, or Infinity',
];
// A longer timer would fire at once.
export const duration: Rule = [
  (value) => isNumber(value) && value >= 0 && (value < 2 ** 31 || value === Infinity),
  'milliseconds from 0 to 2147483647, or Infinity',
];
export const delay: Rule = [(value) => duration[0](value) && value !== Infinity, 'milliseconds from 0 to 2147483647'];
export const signal: Rule = [(value) => isObject(value) && 'aborted' in value, 'an AbortSignal'];
export const owner: Rule = [isObject, 'an object'];
export const channel: Rule = [isChannel, 'a string, a number or a symbol'];

export const SEND: Rules = {
  channel: [
    (value) => isChannel(value) && value !== ANY_CHANNEL,
    'a string, a number or a symbol; ANY_CHANNEL is for handlers',
  ],
  metadata: [isMetadata, 'an object whose values are strings'],
  id: text,
};
export const AWAIT: Rules = { timeoutMs: duration, signal };
export const FAN_OUT: Rules = { ...AWAIT, concurrency: count, stopOnError: flag, handlerTimeoutMs: duration };
export const PUBLISH: Rules = { ...SEND, retain: flag, required: flag, broadcast: flag };
export const PUBLISH_ASYNC: Rules = { ...PUBLISH, ...FAN_OUT };
export const ENQUEUE: Rules = { ...PUBLISH, priority };
export const REQUEST: Rules = { ...SEND, ...AWAIT };
export const COLLECT: Rules = { ...SEND, ...FAN_OUT, until: callback };

export const SUSPEND: Rules = {
  only: [(value) => Array.isArray(value) && value.every(isClass), 'an array of message classes'],
  drop: flag,
};
/** The stack must outlast the limit. */
const MAX_DEPTH = 500;
export const BUS: Rules = {
  maxDepth: [(value) => count[0](value) && (value as number) <= MAX_DEPTH, `a whole number from 1 to ${MAX_DEPTH}`],
  queueLimit: count,
  retainLimit: count,
  disposeTimeoutMs: duration,
  slowMs: duration,
  leakThreshold: count,
};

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
