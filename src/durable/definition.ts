import { type Channel, Command, type MessageClass, Notice, Survey } from '../index.js';
import { callback, channel, checkOptions, duration, flag, refuse, type Rule } from '../internal/checks.js';
import { isClass } from '../internal/values.js';

/** The instances of a class, or of any class of a list. */
export type EventOf<C> = C extends readonly (infer Each)[]
  ? EventOf<Each>
  : C extends MessageClass<infer T>
    ? T
    : never;

/** Options of a durable handler of events of class `T`. */
export interface DurableOptions<T = object> {
  /** Names the handler's rows in the database, so it must stay the same. Words joined by dots, such as `mail.confirm`. */
  name: string;
  /** Names that this handler had before. It takes over their rows. */
  formerNames?: readonly string[];
  /** Hears this channel alone, or with `ANY_CHANNEL` all of them. */
  channel?: Channel;
  /** Declines an event by returning false. It runs at the sender. */
  filter?(this: void, event: T): boolean;
  /** Events with equal keys run one at a time, in order, in all replicas. It runs at the sender. */
  key?(this: void, event: T): string | number;
  /** How many calls run at once in one process. The default is 16. */
  concurrency?: number;
  /** How many failures make a dead letter. The default is 5. */
  maxAttempts?: number;
  /** The wait after the first failure. Each later one is about four times longer, up to a day. The default is 1,000. */
  backoffMs?: number;
  /** Says whether an error is worth another attempt. One that it declines makes a dead letter at once. */
  retryWhen?(this: void, error: unknown): boolean;
  /** Fails an attempt with a `TimeoutError`, and aborts its signal, after this long. */
  timeoutMs?: number;
  /** Gives each call a transaction, `outbox.current()`, which commits together with its acknowledgement. */
  transactional?: boolean;
  /** Does not store an event whose service, class and id are waiting, or have succeeded within this time. */
  dedupeMs?: number;
}

/** @internal The longest time that an option takes: a century. */
export const MAX_MS = 100 * 365 * 86_400_000;

/** @internal */
export const between = (min: number, max: number): Rule => [
  (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  `a whole number from ${min} to ${max}`,
];

const isName = (value: unknown): boolean =>
  typeof value === 'string' && value.length <= 200 && /^[\w-]+(\.[\w-]+)*$/.test(value);
const NAME = 'words of letters, digits, "-" and "_", joined by dots, of at most 200 characters';

/** @internal */
export const nameRule: Rule = [isName, NAME];

const RULES = {
  name: nameRule,
  formerNames: [(value) => Array.isArray(value) && value.every(isName), `an array of names, each ${NAME}`] as Rule,
  channel,
  filter: callback,
  key: callback,
  concurrency: between(1, 10_000),
  maxAttempts: between(1, 1_000_000),
  backoffMs: between(0, MAX_MS),
  retryWhen: callback,
  timeoutMs: duration,
  transactional: flag,
  dedupeMs: between(1, MAX_MS),
};

/** @internal A durable handler's options, with their defaults. It is the tag of the handler's subscriptions. */
export class Definition {
  readonly name: string;
  readonly formerNames: readonly string[];
  readonly concurrency: number;
  readonly maxAttempts: number;
  readonly backoffMs: number;
  readonly transactional: boolean;
  readonly filter: DurableOptions['filter'];
  readonly key: DurableOptions['key'];
  readonly retryWhen: DurableOptions['retryWhen'];
  readonly timeoutMs: number | undefined;
  readonly dedupeMs: number | undefined;

  constructor(
    readonly kind: 'method' | 'function' | 'relay' | 'later',
    options: DurableOptions,
  ) {
    this.name = options.name;
    this.formerNames = [...new Set(options.formerNames)].filter((name) => name !== options.name);
    this.concurrency = options.concurrency ?? 16;
    this.maxAttempts = options.maxAttempts ?? 5;
    this.backoffMs = options.backoffMs ?? 1000;
    this.transactional = options.transactional ?? false;
    this.filter = options.filter;
    this.key = options.key;
    this.retryWhen = options.retryWhen;
    this.timeoutMs = options.timeoutMs;
    this.dedupeMs = options.dedupeMs;
  }
}

/** @internal */
export function checkEventClass(caller: string, type: unknown): asserts type is MessageClass {
  if (!isClass(type) || type === Object)
    refuse(caller, type, `the class of an event${type === undefined ? ', and look for an import cycle' : ''}`);
  const prototype = type.prototype as object;
  if ([Command, Survey, Notice].some((kind) => prototype instanceof kind))
    throw new TypeError(
      `${caller} got ${type.name}, which is a command, a survey or a notice: only events are stored.`,
    );
}

/** @internal */
export function checkNamed(caller: string, options: { name?: unknown } | undefined): void {
  if (options?.name === undefined)
    throw new TypeError(
      `${caller} needs a \`name\`, under which its events are stored: pass one such as 'mail.confirm'.`,
    );
}

/** @internal */
export function define(caller: string, kind: 'method' | 'function', types: unknown, options: unknown): Definition {
  for (const type of Array.isArray(types) && types.length ? types : [types]) checkEventClass(caller, type);
  checkOptions(caller, options, RULES);
  checkNamed(caller, options as DurableOptions);
  return new Definition(kind, options as DurableOptions);
}
