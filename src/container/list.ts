import type { InjectionToken } from 'tsyringe';
import { welcome } from '../delivery/subscribe.js';
import { isObject, refuse, show } from '../messages/check-messages.js';
import { prototypeOf } from '../messages/kinds.js';
import { declarationsOf, instanceDeclarations } from '../subscriptions/declarations.js';
import type { Declaration, Entry } from '../subscriptions/entry.js';
import { findOwned } from '../subscriptions/owners.js';
import { discard, endOnAbort, subscribeAll } from '../subscriptions/subscribe.js';
import { listingsOf, own } from './adopt.js';
import { during, undelay } from './builds.js';
import { type Home, homeFor, homesAbove, homesByScope } from './homes.js';
import { copyLateRegistrations, holderOf, isDead, isDelayed, isPerContainer, isShared, targetOf } from './internals.js';
import { ListedClass } from './listed-class.js';

/** What one call has added so far, to be announced or taken back as a whole. */
interface Batch {
  readonly listings: ListedClass[];
  readonly entries: Map<Entry, Declaration>;
}

/** Lists all of the tokens, or none. */
export function listAll(home: Home, tokens: readonly unknown[]): void {
  // A request's scope lists nothing, and should not pay for the index below.
  if (!tokens.length) return;
  const { scope } = home.bus;
  const listed = listingsIn(home).filter(({ origin }) => origin === scope);
  const before = new Map(listed.map((listing) => [listing.token, listing]));
  inBatch((batch) => {
    for (const token of tokens) list(batch, home, token, before.get(token));
  });
}

/** Gives a new scope its copy of what its ancestors list for each scope. */
export function inheritListings(home: Home): void {
  inBatch((batch) => {
    for (const { perScope } of homesAbove(home.container.parent)) {
      for (const listing of perScope) addCopy(batch, listing, home);
    }
  });
}

function listingsIn({ bus }: Home): ListedClass[] {
  return [...(bus.scope.listings?.values() ?? [])].flat() as ListedClass[];
}

function inBatch(action: (batch: Batch) => void): void {
  const batch: Batch = { listings: [], entries: new Map() };
  try {
    action(batch);
  } catch (error) {
    discard(batch.entries.keys());
    for (const listing of batch.listings) listing.forget();
    throw error;
  }
  for (const [entry, { options }] of batch.entries) {
    if (options.signal?.aborted) entry.end();
    else endOnAbort(entry, options.signal);
  }
  for (const scope of new Set(batch.listings.map((listing) => listing.home.bus.scope))) {
    // A copy is built by its scope's first message, and not by what was retained before.
    const isOwn = ({ registry, listing }: Entry): boolean => registry === scope && (listing?.origin ?? scope) === scope;
    welcome(scope, new Map([...batch.entries].filter(([entry]) => isOwn(entry))));
  }
}

/** Subscribes a listing, on `instance` if that is built already. */
function fill(batch: Batch, listing: ListedClass, declarations: Iterable<Declaration>, instance: unknown): void {
  batch.listings.push(listing);
  for (const declaration of declarations) {
    const bucket = listing.registry.bucket(declaration.key, declaration.options.channel);
    // The container may have subscribed the instance already. That subscription keeps its place, and is now kept.
    const earlier = isObject(instance) && findOwned(instance, bucket, declaration);
    if (earlier) listing.takeOver(earlier, declaration);
    else batch.entries.set(listing.add(declaration), declaration);
  }
  if (isObject(instance)) listing.bind(instance);
}

/** The same listing in a scope below, which builds an instance of its own. */
function addCopy(batch: Batch, original: ListedClass, home: Home): void {
  if (isDead(home.container)) return;
  const { token, type, provider } = original;
  if (!home.container.isRegistered(token as InjectionToken)) copyLateRegistrations(home.container);
  // A stand-in needs no instance, so the original serves every scope.
  const originals = [...original.entries.keys()].filter(({ standing }) => !standing.standIn);
  const copy = new ListedClass(home, home.container, token, type, provider, true, original.home);
  fill(
    batch,
    copy,
    originals.map((entry) => original.entries.get(entry)!),
    undelay(targetOf(home.container, token).keeper?.instance),
  );
  [...copy.entries.keys()].forEach((entry, at) => (entry.order = originals[at].order));
}

function list(batch: Batch, lister: Home, token: unknown, earlier: ListedClass | undefined): void {
  const { container } = lister;
  if (!['function', 'string', 'symbol'].includes(typeof token) && !isDelayed(token)) {
    refuse('`subscribers`', token, `classes or tokens${token === undefined ? ', and look for an import cycle' : ''}`);
  }
  const { type: known, keeper } = targetOf(container, token);
  if (earlier?.spent) {
    earlier.forget();
  } else if (earlier && !earlier.provider?.useValue && !earlier.provider?.useFactory) {
    // It resolves the token at its first message, and so would get what this listing gets.
    if (earlier.type === known || earlier.type === token) return;
    throw new TypeError(
      `\`subscribers\` lists ${show(token)}, which is listed as ${earlier.type.name} already: unregister that, or use another token.`,
    );
  }
  // Without the class there is no key to look under, and resolving first might build one too many.
  const others = known ? listingsOf(container, known) : homesAbove(container).flatMap(listingsIn);
  if ((known ?? keeper) && others.some(({ provider }) => provider === keeper?.provider)) return;
  const instance = undelay(
    known
      ? keeper?.instance
      : during({ container, owner: container, listed: true, made: [] }, () =>
          container.resolve(token as InjectionToken<unknown>),
        ),
  );
  const type = known ?? (isObject(instance) ? prototypeOf(instance)?.constructor : undefined);

  const declarations = isObject(instance)
    ? declarationsOf(instance)
    : instanceDeclarations((type?.prototype as object | undefined) ?? null);
  const statics = known ? declarationsOf(known) : [];
  if (!declarations.length && !statics.length) {
    throw new TypeError(
      `\`subscribers\` lists ${show(token)}, which has no @Subscribe or @Handle method: add one, or take it off the list.`,
    );
  }

  const owner = keeper && isShared(keeper) ? holderOf(container, keeper) : container;
  const home = homeFor(owner, container)!;
  const { scope } = home.bus;
  const perScope = !!keeper && isPerContainer(keeper);
  const listing = new ListedClass(home, container, token, type!, keeper?.provider, perScope);
  fill(batch, listing, declarations, instance);
  subscribeAll(scope, known, statics, batch.entries, { keepAlive: true });
  if (owner !== home.container) own(owner, listing.entries.keys());
  if (!perScope) return;
  home.perScope.add(listing);
  for (const below of scope.family().slice(1))
    if (below.host === below) addCopy(batch, listing, homesByScope.get(below)!);
}
