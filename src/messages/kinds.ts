import { claim } from '../util/copies.js';

/** A class of messages. It may be abstract, or have a private constructor. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- a construct signature would refuse both
export type MessageClass<T = object> = Function & { prototype: T };

/** Narrows a message to the handlers that name the same channel, such as those of one entity. */
export type Channel = string | number | symbol;

/** Subscribes to every channel, and to messages that have none. */
export const ANY_CHANNEL: symbol = /* @__PURE__ */ Symbol.for('ANY_CHANNEL');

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
export type EventMessage = object & {
  readonly [kind]?: 'A command needs request(), and a survey needs collect().';
  readonly [Symbol.hasInstance]?: 'Send an instance: write new.';
};

/** What a handler of `T` may return: anything for an event, else the reply or a promise of it. */
export type HandlerResult<T> =
  T extends Command<infer R>
    ? R | PromiseLike<R>
    : T extends Survey<infer R>
      ? R | undefined | void | PromiseLike<R | undefined | void>
      : unknown;

/** The base class of the events that the bus publishes about itself. */
export abstract class Notice {}

for (const { prototype } of [Command, Survey, Notice]) claim(prototype);
