/** A class of messages. It may be abstract, or have a private constructor. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- a construct signature would refuse both
export type MessageClass<T = object> = Function & { prototype: T };

/** Narrows a message to the handlers that name the same channel, such as those of one entity. */
export type Channel = string | number | symbol;

/** Subscribes to every channel, and to messages that have none. */
export const ANY_CHANNEL: symbol = Symbol('ANY_CHANNEL');

// These two exist in the types alone.
declare const kind: unique symbol;
declare const reply: unique symbol;

/** A message for exactly one handler, whose reply is an `R`. Send it with `request` or `requestSync`. */
export abstract class Command<R = void> {
  declare readonly [kind]: 'command';
  declare readonly [reply]: R;
}

/** A question for any number of subscribers, each of which may return an `R`. Send it with `collect`. */
export abstract class Survey<R> {
  declare readonly [kind]: 'survey';
  declare readonly [reply]: R;
}

/** An instance of any class that is neither a {@link Command} nor a {@link Survey}. */
export type EventMessage = object & { readonly [kind]?: never; readonly [Symbol.hasInstance]?: never };

/** What a handler of `T` may return: anything for an event, else the reply or a promise of it. */
export type HandlerResult<T> =
  T extends Command<infer R>
    ? R | PromiseLike<R>
    : T extends Survey<infer R>
      ? R | undefined | void | PromiseLike<R | undefined | void>
      : unknown;

/** The base class of the events that the bus publishes about itself. */
export abstract class Notice {}

/** @internal */
export type Kind = 'event' | 'notice' | 'command' | 'survey';

/** @internal */
export function kindOf(prototype: object): Kind {
  const chain = chainOf(prototype);
  if (chain.includes(Command.prototype)) return 'command';
  if (chain.includes(Survey.prototype)) return 'survey';
  return chain.includes(Notice.prototype) ? 'notice' : 'event';
}

/** @internal */
export const prototypeOf = Object.getPrototypeOf as (value: unknown) => object | null;

/** @internal Whether this is the prototype of `Object`, in any realm. */
export function isRoot(prototype: object): boolean {
  return prototypeOf(prototype) === null && nameOf(prototype) === 'Object';
}

/** @internal The prototype and those of its base classes, nearest first, without that of `Object`. */
export function chainOf(prototype: object | null): object[] {
  const chain = [];
  for (; prototype && !isRoot(prototype); prototype = prototypeOf(prototype)) chain.push(prototype);
  return chain;
}

/** @internal What subscriptions to a class are filed under. Each realm has its own `Object`, and all mean the same. */
export function keyOf(type: MessageClass): object {
  const prototype = type.prototype as object;
  return isRoot(prototype) ? Object.prototype : prototype;
}

/** @internal The name of the class that has this prototype. */
export function nameOf(prototype: object | null): string {
  return prototype?.constructor?.name || 'an anonymous class';
}

/** @internal By the prototype, since a message may have a field named `constructor`. */
export function classNameOf(instance: object): string {
  return nameOf(prototypeOf(instance));
}
