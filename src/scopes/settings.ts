import type { DeliverMiddleware, MessageContext, Send, Verb } from '../messages/context.js';
import type { Notice } from '../messages/kinds.js';
import type { MessageType } from '../messages/message-type.js';
import type { BusOptions } from '../messages/options.js';
import { type Chain, compose } from './middleware.js';

/** One use of a middleware, with its hooks bound. */
export interface Layer extends DeliverMiddleware {
  send?(send: Send, next: () => unknown): unknown;
  /** Lower is further out. Users' middleware is at 0. */
  readonly place: number;
  readonly signal?: AbortSignal;
}

export interface Suspension {
  readonly types: readonly MessageType[] | undefined;
  /** Whether it throws away what is sent while it lasts: from the start with `drop`, or since `discard()`. */
  drops: boolean | undefined;
  /** How many events are held in its scope and those below. */
  readonly load: () => number;
}

/** What a scope has of its own. The lists add to those of its ancestors. */
export interface OwnSettings extends BusOptions {
  readonly middleware: readonly Layer[];
  readonly suspensions: readonly Suspension[];
  readonly noticeWatchers: readonly ((notice: Notice) => void)[];
  /** Told of each call that fails, whoever gets its error. */
  readonly failureWatchers: readonly ((context: MessageContext, error: unknown) => void)[];
  /** Each may name a scope below, whose send it then is. */
  readonly redirects: readonly ((scope: never) => unknown)[];
}

/** What covers a scope. It is worked out when it changes, and shared with the scopes below that add nothing. */
export interface Settings extends OwnSettings {
  readonly maxDepth: number;
  readonly queueLimit: number;
  readonly retainLimit: number;
  readonly disposeTimeoutMs: number;
  readonly send: Chain<Send> | undefined;
  readonly deliver: Chain<{ verb: Verb }> | undefined;
  /** The hooks that come inside a handler's own `use` too. */
  readonly innerDeliver: Chain<{ verb: Verb }> | undefined;
  /** Whether anything stands between a publish and its route, and between a route and its handlers. */
  readonly wrapsSends: boolean;
  readonly wrapsCalls: boolean;
}

export const NOTHING: OwnSettings = {
  middleware: [],
  suspensions: [],
  noticeWatchers: [],
  failureWatchers: [],
  redirects: [],
};

export function inherit(above: Settings | undefined, own: OwnSettings): Settings {
  const all = { maxDepth: 64, queueLimit: 100_000, retainLimit: 100_000, disposeTimeoutMs: 5000, ...above, ...own };
  const middleware = [...(above?.middleware ?? []), ...own.middleware].sort((a, b) => a.place - b.place);
  const suspensions = [...(above?.suspensions ?? []), ...own.suspensions];
  const redirects = [...(above?.redirects ?? []), ...own.redirects];
  const send = compose<Send>(middleware, 'send');
  const [deliver, innerDeliver] = [false, true].map((inner) =>
    compose(
      middleware.filter(({ place }) => place > 0 === inner),
      'deliver',
    ),
  );
  // Spelled out, so that all settings have one shape.
  return {
    wrapsSends: !!(send ?? suspensions[0] ?? redirects[0]),
    wrapsCalls: !!(deliver ?? innerDeliver) || all.slowMs !== undefined,
    maxDepth: all.maxDepth,
    queueLimit: all.queueLimit,
    retainLimit: all.retainLimit,
    disposeTimeoutMs: all.disposeTimeoutMs,
    slowMs: all.slowMs,
    leakThreshold: all.leakThreshold,
    noticeWatchers: [...(above?.noticeWatchers ?? []), ...own.noticeWatchers],
    failureWatchers: [...(above?.failureWatchers ?? []), ...own.failureWatchers],
    middleware,
    suspensions,
    redirects,
    send,
    deliver,
    innerDeliver,
  };
}
