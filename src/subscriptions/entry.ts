import type { Channel } from '../messages/kinds.js';
import type { MessageContext, SubscribeOptions } from '../messages/options.js';
import type { Listing } from './listing.js';
import type { Bucket, Registry } from './registry.js';

export type Handler = (this: unknown, message: object, context: MessageContext) => unknown;

/** What to call for which messages: one decorator, or one call of `subscribe` or `handle`. */
export interface Declaration {
  /** The prototype of the message class. */
  readonly key: object;
  readonly name: string;
  /** The function, or else the key of the owner's method. */
  readonly target: Handler | string | symbol;
  readonly options: Options;
}

/** The key of the options that only this package's other entry points give. */
export const PRIVATE = Symbol();

export interface Private {
  /** Comes before priority: 1 is before every handler of users, and -1 after. */
  readonly place: number;
  /** Takes the handler's turns, and needs no instance. */
  readonly standIn?: (call: never) => unknown;
  readonly tag?: unknown;
}

/** `stacked`: other decorators are on the same method. */
export type Options = SubscribeOptions & { readonly stacked?: true; readonly [PRIVATE]?: Private };

/**
 * The half of a subscription that may refer to its owner. The owner keeps it alive, and the bus reaches it weakly, so a
 * handler or an option that closes over the owner cannot leak it.
 */
export class Body {
  /** The handler inside the wrappers of its options. Delivery adds it when it first needs it, so most go without. */
  declare step: unknown;
  /** Its place among the bodies of its owner. */
  index = 0;

  constructor(
    readonly entry: Entry,
    readonly owner: object | undefined,
    readonly target: Declaration['target'],
    readonly options: Options,
  ) {}
}

/** How directly a handler may be called. */
export enum Mode {
  /** Through its wrappers, or not at all: it has no body. */
  Wrapped,
  /** As it is, with a context of its own. */
  Bare,
  /** As it is, with a shared context, since it does not ask for one. */
  Shared,
}

/** Where a handler comes in its routes. Most entries share the ordinary one, which saves each a field. */
type Standing = Readonly<Required<Pick<Options, 'priority' | 'fallback'>>> & Private;
const ORDINARY: Standing = { priority: 0, fallback: false, place: 0 };

let subscriptions = 0;

/** The half of a subscription that the bus holds. Nothing in it leads to a weakly held owner. */
export class Entry {
  /** Set while the body is held strongly. */
  body: Body | undefined = undefined;
  ref: WeakRef<Body> | undefined = undefined;
  /** Unset once the subscription has ended. */
  bucket: Bucket | undefined = undefined;
  listing: Listing | undefined = undefined;
  mode = Mode.Wrapped;
  order = ++subscriptions;
  readonly name: string;
  readonly standing: Standing;
  private cleanups: (() => void)[] | undefined = undefined;

  constructor(
    readonly registry: Registry,
    { name, options }: Declaration,
  ) {
    this.name = name;
    const { priority = 0, fallback = false, [PRIVATE]: more } = options;
    this.standing = priority || fallback || more ? { priority, fallback, place: 0, ...more } : ORDINARY;
  }

  /** The body, unless the subscription has ended, its owner was collected, or its listed class is not built. */
  peek(): Body | undefined {
    return this.body ?? this.ref?.deref();
  }

  get active(): boolean {
    return !!this.bucket && (!this.ref || !!this.ref.deref());
  }

  /** Subscribers of `Object` only look on: for them alone, an event is still unheard. */
  get counts(): boolean {
    return this.bucket?.key !== Object.prototype;
  }

  get channel(): Channel | undefined {
    return this.bucket?.channel;
  }

  /** Holds the body strongly, or lets go of it. */
  hold(body?: Body): void {
    if (this.ref) this.registry.root.onWeak?.(this.registry, -1);
    this.body = body;
    this.ref = undefined;
  }

  /** `cleanup` is held strongly, so it must not be made in a function that can see the owner. */
  onEnd(cleanup: () => void): void {
    if (this.bucket) (this.cleanups ??= []).push(cleanup);
    else cleanup();
  }

  end(): void {
    if (!this.bucket) return;
    const { cleanups } = this;
    this.registry.remove(this);
    this.mode = Mode.Wrapped;
    this.listing = this.cleanups = undefined;
    cleanups?.forEach((cleanup) => cleanup());
    this.registry.announce();
  }
}
