import { BusDisposedError } from '../messages/errors.js';
import type { Channel } from '../messages/kinds.js';
import type { BusOptions } from '../messages/options.js';
import { Registry } from '../subscriptions/registry.js';
import { ensure } from '../util/values.js';
import { WeakList } from '../util/weak-list.js';
import { inherit, NOTHING, type OwnSettings, type Settings } from './settings.js';

/** `closed`: its container was disposed, and its sends go on to its ancestors until those are disposed. */
export type State = 'open' | 'closed' | 'disposed';

/** Makes the state that one feature keeps in a scope. The function is its key too. */
export type Part<T> = (scope: Scope) => T;

/** One bus in the tree of buses. There may be one for each request, so it starts with next to nothing. */
export class Scope extends Registry {
  declare readonly parent: Scope | undefined;
  own = NOTHING;
  /** How much work is pending here and below, and who waits for none to be: see work.ts. */
  busy = 0;
  idleWatchers: Set<() => void> | undefined = undefined;
  /** In the root alone: the pending work of all the scopes. */
  work: object | undefined = undefined;
  ownState: State = 'open';
  /** With more subscriptions than this, it looks for those of collected owners: see collection.ts. */
  sweepAbove = 1000;
  /** Set once its container builds no more. */
  declare closing?: boolean;
  /** Says why it may still be in use after its disposal. */
  declare advice?: string;
  /** Set by an outbox: whether it would store such an event for a handler that need not be in this process. */
  declare isStored?: (prototype: object, channel: Channel | undefined, except: object | undefined) => boolean;
  /** Takes it out of its parent's family. Left in, each broadcast would visit it, and so keep it from the collector. */
  readonly detach: (() => void) | undefined;
  private children: WeakList<this> | undefined = undefined;
  private parts: Map<Part<unknown>, unknown> | undefined = undefined;
  private current: Settings | undefined = undefined;
  /** The parent's settings that `current` was made from. */
  private above: Settings | undefined = undefined;

  constructor(
    /** Its `EventAggregator`. */
    readonly bus: object,
    parent?: Scope,
  ) {
    super(parent);
    this.detach = parent && (parent.children ??= new WeakList()).add(this);
  }

  get state(): State {
    return this.ownState === 'closed' && this.parent!.state === 'disposed' ? 'disposed' : this.ownState;
  }

  /** Made again when they are next needed, so that a change visits none of the scopes below. */
  get settings(): Settings {
    return this.parent === undefined && this.current !== undefined ? this.current : this.refresh();
  }

  change(own: Partial<OwnSettings>): void {
    this.own = { ...this.own, ...own };
    this.current = undefined;
  }

  configure(options: BusOptions | undefined): void {
    for (const [key, value] of Object.entries(options ?? {}))
      if (value !== undefined) this.change({ [key]: value as never });
  }

  /** Adds to one of its lists of settings, and gives what takes that out again. */
  extend<K extends 'middleware' | 'suspensions' | 'noticeWatchers' | 'failureWatchers' | 'redirects'>(
    list: K,
    item: OwnSettings[K][number],
  ): () => void {
    this.change({ [list]: [...this.own[list], item] });
    return () => this.change({ [list]: this.own[list].filter((other) => other !== item) });
  }

  /** A feature's state, made on first use. */
  part<T>(make: Part<T>): T {
    return this.find(make) ?? (ensure((this.parts ??= new Map<Part<unknown>, unknown>()), make, () => make(this)) as T);
  }

  /** A feature's state, if it has any here. */
  find<T>(make: Part<T>): T | undefined {
    return this.parts?.get(make) as T | undefined;
  }

  family(): this[] {
    return [this, ...(this.children?.items().flatMap((child) => child.family()) ?? [])];
  }

  assertOpen(action: string): void {
    if (this.state !== 'open') throw this.disposedError(action);
  }

  disposedError(action: string): BusDisposedError {
    return new BusDisposedError(
      `Cannot ${action}: the bus is disposed. ${this.advice ?? 'Await drain() first, or use a live bus.'}`,
    );
  }

  private refresh(): Settings {
    // A scope that has ended listens to no signal, which would keep it alive, but may still send through its middleware.
    if (this.ownState !== 'open' && this.own.middleware.some(({ signal }) => signal?.aborted))
      this.change({ middleware: this.own.middleware.filter(({ signal }) => !signal?.aborted) });
    const above = this.parent?.settings;
    if (above && this.own === NOTHING) return above;
    if (this.above !== above) this.current = undefined;
    this.above = above;
    return (this.current ??= inherit(above, this.own));
  }
}

/** What must happen when a scope is closed or disposed, after its subscriptions have ended. `reason` makes an error. */
export const endHooksOf: Part<Set<(reason: () => Error) => void>> = () => new Set();

/** Calls `watcher` after a subscription of this scope or an ancestor has started or ended. Gives what stops that. */
export function watchSubscriptions({ lineage }: Scope, watcher: () => void): () => void {
  for (const scope of lineage) (scope.watchers ??= new Set()).add(watcher);
  return () => lineage.forEach((scope) => scope.watchers!.delete(watcher));
}
