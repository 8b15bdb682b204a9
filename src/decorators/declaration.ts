import type { MessageContext } from '../messages/context.js';
import type { SubscribeOptions } from '../messages/handler-options.js';
import type { MessageType } from '../messages/message-type.js';

export type Handler = (this: unknown, message: object, context?: MessageContext) => unknown;

/** The key of the options that only this package's other entry points give. */
export const PRIVATE = Symbol('private');

export interface Private {
  /** Comes before priority: 1 is before every handler of users, and -1 after. */
  readonly place?: number;
  /** Takes the handler's turns, and needs no instance. */
  readonly standIn?: (call: never) => unknown;
  readonly tag?: unknown;
  readonly dormant?: boolean;
}

export type Options = SubscribeOptions & {
  /** Set if other decorators are on the same method: stands for all of them. */
  readonly stack?: object;
  readonly [PRIVATE]?: Private;
};

/** What to call for the messages of one class. Those of one list of classes share their options object. */
export interface Declaration {
  readonly type: MessageType;
  readonly name: string;
  /** Tells classes of one name apart. Set if the name is made from the class's. */
  readonly classId?: number;
  /** The function, or else the key of the owner's method. */
  readonly target: Handler | string | symbol;
  readonly options: Options;
}
