import type { InjectionToken } from 'tsyringe';
import { declarationsOf, instanceDeclarations } from '../decorators/decorations.js';
import { attach } from '../features/attach.js';
import { matching, unregister } from '../features/owned.js';
import { type Added, discard, endOnAbort, fileAll, welcome } from '../features/subscribe.js';
import { findOwner } from '../subscriptions/owners.js';
import { ensure, isClass, isObject, prototypeOf, refuse, show, textOf } from '../util/values.js';
import { listingsOf } from './adopt.js';
import { own } from './adoption.js';
import { during, undelay } from './builds.js';
import { busesAbove, busFor, type ContainerBus } from './buses.js';
import { holderOf, isDelayed, isPerContainer, isShared, perScopeListings, targetOf } from './internals.js';
import { type List, ListedClass, listOf } from './listed-class.js';

/** What one call has added so far, to be announced or taken back as a whole. */
interface Batch {
  readonly listings: ListedClass[];
  readonly added: Added[];
}

/** Lists all of the tokens, or none. */
export function listAll(home: ContainerBus, tokens: readonly unknown[], signal: AbortSignal | undefined): void {
  // A request's scope lists nothing, and should not pay for the index below.
  if (!tokens.length || signal?.aborted) return;
  const before = new Map(listOf(home).all.flatMap((listing) => (listing.original ? [] : [[listing.token, listing]])));
  const batch: Batch = { listings: [], added: [] };
  const { listings, added } = batch;
  try {
    for (const token of tokens) list(batch, home, token, before.get(token));
  } catch (error) {
    discard(added);
    for (const listing of listings) listing.forget();
    throw error;
  }
  for (const [entry, options] of added) endOnAbort(entry, options.signal);
  const scopes = new Set(listings.map((listing) => listing.list.scope));
  for (const scope of signal ? scopes : []) {
    attach(scope, signal, 'disposed', () => () => listings.forEach((each) => each.list.scope === scope && undo(each)));
  }
  for (const scope of scopes) {
    // A copy is built by its scope's first message, and not by what was retained before.
    welcome(
      scope,
      added.filter(([{ registry, traits }]) => registry === scope && !(traits.listing as ListedClass)?.original),
    );
  }
}

/** Takes one listing back, with its copies and its class's static handlers. Another of that class stays. */
function undo(listing: ListedClass): void {
  const { list, type } = listing;
  if (listing.original || !list.byClass.get(type)?.has(listing)) return;
  if (list.byClass.get(type)!.size === 1) return unregister(list.scope, type, matching());
  listing.unlist(matching());
}

/** Builds the listed classes now, but for those that each scope builds. Throws one error for all that fail. */
export function buildAll(home: ContainerBus, tokens: readonly unknown[] | undefined): void {
  const errors: unknown[] = [];
  const lines = busesAbove(home.container)
    .flatMap((each) => listOf(each).all.filter(({ token }) => tokens?.includes(token) ?? each === home))
    .flatMap((listing) => {
      try {
        if (!listing.perScope && !listing.spent) listing.build();
        return [];
      } catch (error) {
        errors.push(error);
        return `\n${listing.type.name}: ${textOf(error)}`;
      }
    });
  if (errors.length) throw new AggregateError(errors, `These listed classes cannot be built:${lines.join('')}`);
}

function list(batch: Batch, lister: ContainerBus, token: unknown, earlier: ListedClass | undefined): void {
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
  const others = known ? listingsOf(container, known) : busesAbove(container).flatMap((each) => listOf(each).all);
  if ((known ?? keeper) && others.some(({ provider }) => provider === keeper?.provider)) return;
  const instance = undelay(
    known
      ? keeper?.instance
      : during({ container, owner: container, listed: true }, () =>
          container.resolve(token as InjectionToken<unknown>),
        ),
  );

  let type = known ?? (isObject(instance) ? prototypeOf(instance)?.constructor : undefined);
  let declarations = isObject(instance)
    ? declarationsOf(instance)
    : instanceDeclarations((type?.prototype as object | undefined) ?? null);
  let statics = known ? declarationsOf(known) : [];
  if (!declarations.length && !statics.length && isClass(token)) {
    // A test's stub has no decorators, and stands in for the class whose token it has.
    declarations = instanceDeclarations((type = token).prototype as object);
    statics = declarationsOf(token);
  }
  if (!declarations.length && !statics.length) {
    throw new TypeError(
      `\`subscribers\` lists ${show(token)}, which has no @Subscribe or @Handle method: add one, or take it off the list.`,
    );
  }

  const owner = keeper && isShared(keeper) ? holderOf(container, keeper) : container;
  const home = busFor(owner, container)!;
  const { scope } = home;
  const perScope = !!keeper && isPerContainer(keeper);
  const listing = new ListedClass(listOf(home), container, token, type!, keeper?.provider, perScope);
  batch.listings.push(listing);
  listing.fill(declarations, instance, batch.added);
  fileAll(scope, type, statics, batch.added, { keepAlive: true });
  for (const entry of (statics.length && findOwner(type!)?.entries) || [])
    entry.traits = { ...entry.traits, listed: true };
  if (owner !== home.container) own(owner, listing.entries.values());
  if (!perScope) return;

  perScopeListings.count++;
  for (const declaration of declarations) ensure(listOf(home).perScope, declaration.type, () => new Set()).add(listing);
  // The containers of open scopes may lack its registration, and would then share their parent's instance.
  for (const { lister: below } of scope.family().slice(1)) {
    const copy = (below as List | undefined)?.copy(listing, batch.added);
    if (copy) batch.listings.push(copy);
  }
}
