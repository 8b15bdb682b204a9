import type { InjectionToken } from 'tsyringe';
import { type Declaration, PRIVATE } from '../decorators/declaration.js';
import { watchOwner } from '../decorators/disposers.js';
import { type Added, Attacher, endOnAbort } from '../features/subscribe.js';
import type { MessageClass } from '../messages/kinds.js';
import type { MessageType } from '../messages/message-type.js';
import { endHooksOf, type Scope } from '../scopes/scope.js';
import type { Entry, Listing } from '../subscriptions/entry.js';
import { findOwner } from '../subscriptions/owners.js';
import type { Lister, Matches } from '../subscriptions/registry.js';
import { ensure, isObject, refuse } from '../util/values.js';
import { setAdopted } from './adoption.js';
import { builds, during, outsideContexts, stillBeingBuilt, undelay } from './builds.js';
import { buses, type ContainerBus } from './buses.js';
import { type Container, copyLateRegistrations, isDead, type Registration, targetOf } from './internals.js';

/** A class in `subscribers`, in one scope. It is resolved at its first message. */
export class ListedClass implements Listing {
  readonly entries = new Map<Declaration, Entry>();
  readonly depth: number;
  /** The container that listed it. A singleton's listing may outlive that, and must not keep it. */
  private readonly lister: WeakRef<Container>;
  /** Weakly, since its subscriptions keep it for as long as they last. */
  private instance?: WeakRef<object>;

  constructor(
    readonly list: List,
    lister: Container,
    readonly token: unknown,
    readonly type: MessageClass,
    /** Tells this listing from another of the same class. */
    readonly provider: Registration['provider'] | undefined,
    readonly perScope: boolean,
    /** Set if it is a scope's copy of what an ancestor lists for each scope. */
    readonly original?: ListedClass,
  ) {
    this.depth = original?.depth ?? list.scope.lineage.length;
    this.lister = new WeakRef(lister);
    ensure(list.byClass, type, () => new Set()).add(this);
  }

  /** Whether it will hear no more. One that each scope builds goes on there, whatever became of its own instance. */
  get spent(): boolean {
    return this.perScope ? !this.entries.size : [...this.entries.values()].every(({ ended }) => ended);
  }

  get container(): Container {
    const lister = this.lister.deref();
    return lister && !lister.disposed ? lister : this.list.home.container;
  }

  /**
   * Makes sure that it has an entry for each declaration, and that `instance`, if it is built, hears on those alone.
   * Gives `added` the entries that are new.
   */
  fill(declarations: Iterable<Declaration>, instance: unknown, added?: Added[]): void {
    const { scope } = this.list;
    const built = isObject(instance) && !this.instance ? instance : undefined;
    const attacher = new Attacher(built);
    if (built) {
      this.instance = new WeakRef(built);
      setAdopted(built, scope, true);
      watchOwner(built);
    }
    for (const declaration of declarations) {
      const { type, target, options } = declaration;
      let entry = this.entries.get(declaration);
      if (entry?.ended) continue;
      // It may be subscribed already: by the container, its constructor or another listing, or as a subclass.
      const bucket = scope.bucket(type, options.channel);
      const earlier = (built && findOwner(built)!.subscribers)?.find(
        (each) => each.entry.bucket === bucket && each.target === target && each.entry.traits.listing !== this,
      );
      if (earlier && !entry) {
        // That subscription keeps its place and its state, and is now kept.
        this.entries.set(declaration, (entry = earlier.entry));
        entry.hold(earlier);
        entry.traits = { ...entry.traits, listing: this };
        scope.touch(bucket!);
        continue;
      }
      earlier?.entry.end();
      if (!entry) {
        this.entries.set(declaration, (entry = scope.add(declaration, options.channel, this)));
        added?.push([entry, options]);
      }
      // A test's stub need not have every method.
      const lacks = built && !(built instanceof this.type) && typeof (built as never)[target as never] !== 'function';
      if (lacks) entry.end();
      else if (built) attacher.attach(entry, declaration, true);
    }
  }

  /** Takes an instance that somebody else resolved, if it is the one that the listing would get. */
  offer(instance: object): void {
    if (!this.instance && targetOf(this.container, this.token).keeper?.instance === instance) this.bind(instance);
  }

  build(): void {
    const { container, token } = this;
    const { home } = this.list;
    // After `reset()` the container would inject another bus.
    if (buses.get(home.container) !== home) return this.entries.forEach((entry) => entry.end());
    const { type = this.type } = targetOf(container, token);
    // It is built, or its own constructor sent the message.
    if (this.instance ?? builds.findLast((build) => build.constructs)?.type === type) return;
    if (builds.some((build) => build.listed && build.type === type && build.container === container)) {
      throw stillBeingBuilt(type);
    }
    outsideContexts(() => {
      const step = { container, owner: container, type, listed: true };
      const instance = during(step, () => undelay(container.resolve(token as InjectionToken<unknown>)));
      if (!isObject(instance)) refuse(`The listing of ${type.name}`, instance, 'a token that resolves to an object');
      this.bind(instance);
    }, this.perScope);
  }

  /** Takes it off the list for some messages or all, and ends what its instance owns of those. */
  unlist(matches: Matches): void {
    const instance = this.instance?.deref();
    for (const [declaration, entry] of this.entries) {
      if (!matches({ type: declaration.type, channel: declaration.options.channel })) continue;
      this.entries.delete(declaration);
      entry.end();
    }
    for (const entry of (instance && findOwner(instance)?.entries) ?? []) {
      const isOwn = !entry.ended && !entry.traits.listing && this.list.scope.root.covers(entry.registry);
      if (isOwn && matches(entry.bucket!)) entry.end();
    }
    if (this.spent) this.forget();
  }

  /** Takes it off the list, so that the bus no longer refers to the class. */
  forget(): void {
    const { byClass, perScope } = this.list;
    byClass.get(this.type)?.delete(this);
    if (!byClass.get(this.type)?.size) byClass.delete(this.type);
    for (const [type, listings] of perScope) if (listings.delete(this) && !listings.size) perScope.delete(type);
  }

  private bind(instance: object): void {
    if (!this.instance) this.fill(this.entries.keys(), instance);
  }
}

/** The listed classes of one container. A scope copies what its ancestors list for each scope only as it needs it. */
export class List implements Lister {
  readonly scope: Scope;
  readonly byClass = new Map<object, Set<ListedClass>>();
  /** What is listed here for each scope to build, by the messages that it hears. */
  readonly perScope = new Map<MessageType, Set<ListedClass>>();
  private copied?: WeakSet<ListedClass>;

  constructor(readonly home: ContainerBus) {
    this.scope = home.scope;
    this.scope.lister = this;
    this.scope.part(endHooksOf).add(() => {
      this.byClass.clear();
      this.perScope.clear();
    });
  }

  /** This list and those of the scopes above, nearest first. */
  get lineage(): List[] {
    return this.scope.lineage.flatMap(({ lister }) => (lister as List | undefined) ?? []);
  }

  get all(): ListedClass[] {
    return [...this.byClass.values()].flatMap((listings) => [...listings]);
  }

  /** With `complete`, it first copies what it lacks of that class. */
  listingsOf(type: object, complete = true): ListedClass[] {
    for (const above of complete ? this.lineage : []) above.byClass.get(type)?.forEach((listing) => this.copy(listing));
    return [...(this.byClass.get(type) ?? [])];
  }

  prepare({ lineage }: MessageType): boolean {
    const found = this.lineage.flatMap(({ perScope }) => lineage.flatMap((type) => [...(perScope.get(type) ?? [])]));
    for (const listing of found) this.copy(listing);
    return found.length > 0;
  }

  entriesOf(type: object): Entry[] {
    return this.listingsOf(type).flatMap(({ entries }) => [...entries.values()]);
  }

  unlist(type: object, matches: Matches): void {
    for (const listing of this.listingsOf(type)) listing.unlist(matches);
  }

  /** Gives this scope its own listing of what an ancestor lists for each scope, unless it has had one. */
  copy(original: ListedClass, added: Added[] = []): ListedClass | undefined {
    const { container } = this.home;
    const { token, type, provider, entries } = original;
    if (!original.perScope || original.original || original.list === this || this.copied?.has(original)) return;
    if (isDead(container) || this.scope.state !== 'open') return;
    (this.copied ??= new WeakSet()).add(original);
    if (!container.isRegistered(token as InjectionToken)) copyLateRegistrations(container);
    const copy = new ListedClass(this, container, token, type, provider, true, original);
    // A stand-in needs no instance, so the original serves every scope.
    const declarations = [...entries.keys()].filter(({ options }) => !options[PRIVATE]?.standIn);
    copy.fill(declarations, undelay(targetOf(container, token).keeper?.instance), added);
    copy.entries.forEach((entry, declaration) => {
      entry.order = entries.get(declaration)!.order;
      endOnAbort(entry, declaration.options.signal);
    });
    return copy;
  }
}

export function listOf({ scope }: ContainerBus): List {
  return scope.lister as List;
}
