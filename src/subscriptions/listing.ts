import { type Body, type Declaration, Entry } from './entry.js';
import type { Registry } from './registry.js';
import { addEntry, attachBody } from './subscribe.js';

/** The subscriptions of a listed class in one scope. They exist before the instance does. */
export abstract class Listing {
  readonly entries = new Map<Entry, Declaration>();
  protected bound = false;

  constructor(
    readonly registry: Registry,
    readonly type: object,
    /** Whether each scope builds an instance of its own. */
    readonly perScope: boolean,
    /** The scope that listed it. */
    readonly origin: Registry,
  ) {
    const listings = (registry.listings ??= new Map<object, Listing[]>());
    listings.set(type, [...(listings.get(type) ?? []), this]);
  }

  /** Whether it will hear no more. One that each scope builds goes on there, whatever became of its own instance. */
  get spent(): boolean {
    return this.perScope ? !this.entries.size : ![...this.entries.keys()].some(({ bucket }) => bucket);
  }

  /** Builds the instance and binds it, or does nothing if this message is to skip it. Throws if it cannot be built. */
  protected abstract build(): void;

  add(declaration: Declaration): Entry {
    const entry = new Entry(this.registry, declaration);
    entry.listing = this;
    addEntry(entry, declaration);
    this.entries.set(entry, declaration);
    return entry;
  }

  /** Makes a subscription that the instance already has one of the listing's. */
  takeOver(body: Body, declaration: Declaration): void {
    const { entry } = body;
    entry.hold(body);
    entry.listing = this;
    this.entries.set(entry, declaration);
    this.registry.touch(entry.bucket!);
  }

  /** Makes this instance the one that hears. It is kept for as long as it is subscribed. */
  bind(instance: object): void {
    if (this.bound) return;
    this.bound = true;
    this.entries.forEach(
      (declaration, entry) => entry.bucket && !entry.body && attachBody(entry, instance, declaration, true),
    );
  }

  bodyOf(entry: Entry): Body | undefined {
    this.build();
    return entry.body;
  }

  /** Takes it off the list, so that the bus no longer refers to the class. */
  forget(): void {
    const { listings } = this.registry;
    const others = listings!.get(this.type)?.filter((listing) => listing !== this);
    if (others?.length) listings!.set(this.type, others);
    else listings!.delete(this.type);
  }
}

/** Takes a class off the list of this scope and those below it: wholly, or for one message class. */
export function unlist(registry: Registry, type: object, key?: object): void {
  if (typeof type !== 'function') return;
  for (const listing of registry.family().flatMap(({ listings }) => listings?.get(type) ?? [])) {
    for (const [entry, declaration] of listing.entries) {
      if (key && declaration.key !== key) continue;
      listing.entries.delete(entry);
      entry.end();
    }
    if (listing.spent) listing.forget();
  }
}
