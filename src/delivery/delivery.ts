import { type Channel, prototypeOf } from '../messages/kinds.js';
import type { MessageContext, PublishOptions, Send, Verb } from '../messages/options.js';
import { type Route, routeOf } from '../subscriptions/routes.js';
import type { Link } from './cascade.js';
import type { Scope } from './scope.js';

export type Metadata = Readonly<Record<string, string>>;

/** The key of a send option that only this package's other entry points give. */
export const ORIGIN = Symbol();
export type Origin = Pick<MessageContext, 'source' | 'service' | 'attempt'>;
export type Envelope = PublishOptions & { [ORIGIN]?: Origin; stopOnError?: boolean };

/** What send middleware gets. The rest is for the other entry points. */
export const OPTIONS = Symbol();
export type Subject = Send & { readonly bus: object; readonly [OPTIONS]: Envelope; withdrawn?: () => void };

const NO_METADATA: Metadata = Object.freeze({});

/** One send, on its way to its handlers. The options are copied, since the sender may go on to change them. */
export class Delivery {
  readonly id: string | undefined;
  readonly channel: Channel | undefined;
  readonly metadata: Metadata;
  readonly [ORIGIN]: Origin | undefined;
  readonly retain: boolean;
  readonly required: boolean;
  readonly broadcast: boolean;
  handlerTimeoutMs: number | undefined = undefined;
  stopped = false;
  /** Whether a handler ran, and whether one was at least offered the message. Subscribers of `Object` set neither. */
  ran = false;
  heard = false;
  /** The stacked methods that were called, by owner. */
  called: Map<object, unknown[]> | undefined = undefined;

  constructor(
    readonly scope: Scope,
    readonly verb: Verb,
    public message: object,
    options?: Envelope,
    /** The handler that sent it, if one did. */
    public parent?: Link,
    readonly subject?: Subject,
  ) {
    this.id = options?.id;
    this.channel = options?.channel;
    this.metadata = options?.metadata ? Object.freeze({ ...options.metadata }) : NO_METADATA;
    this[ORIGIN] = options?.[ORIGIN];
    this.retain = !!options?.retain;
    this.required = !!options?.required;
    this.broadcast = !!options?.broadcast;
  }

  route(): Route {
    return routeOf(this.scope, prototypeOf(this.message)!, this.channel, this.broadcast);
  }
}
