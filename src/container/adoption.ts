import type { Part, Scope } from '../scopes/scope.js';
import type { Entry } from '../subscriptions/entry.js';
import { ownerOf } from '../subscriptions/owners.js';
import { ensure } from '../util/values.js';
import type { Container } from './internals.js';

/** What containers know of an instance that subscribes, through whichever proxy they meet it. */
interface Adoption {
  /** The trees of buses that have subscribed it once. None does so again. */
  trees: readonly number[];
  /** The container that a plain factory had it for, and that may not be the only one to get it. */
  lentTo?: Container;
}

let trees = 0;
// A number, so that an instance keeps no bus alive.
const treeOf: Part<number> = () => ++trees;

export function adoptionOf(instance: object): Adoption {
  return (ownerOf(instance).adoption ??= { trees: [] }) as Adoption;
}

export function isAdopted(instance: object, { root }: Scope): boolean {
  return adoptionOf(instance).trees.includes(root.part(treeOf));
}

export function setAdopted(instance: object, { root }: Scope, adopted: boolean): void {
  const adoption = adoptionOf(instance);
  const tree = root.part(treeOf);
  adoption.trees = adoption.trees.filter((other) => other !== tree).concat(adopted ? tree : []);
}

/** The subscriptions of what a container owns, where it shares the bus of another. */
const owned = new WeakMap<Container, Set<Entry>>();

// A function of its own, so that the cleanups cannot see the instance.
export function own(container: Container, entries: Iterable<Entry>): void {
  const all = ensure(owned, container, () => new Set());
  for (const entry of entries) {
    all.add(entry);
    entry.onEnd(() => all.delete(entry));
  }
}

export function endOwned(container: Container): void {
  owned.get(container)?.forEach((entry) => entry.end());
}
