import type { Scope } from '../delivery/scope.js';
import type { EventAggregator } from '../event-aggregator.js';
import type { Container } from './internals.js';
import type { ListedClass } from './listed-class.js';

/** A container that has a bus of its own. */
export interface Home {
  readonly container: Container;
  readonly bus: EventAggregator;
  /** The instances that were subscribed once, on any bus under the same root. None is subscribed again. */
  readonly seen: WeakSet<object>;
  /** The classes listed here that each scope below builds for itself. */
  readonly perScope: Set<ListedClass>;
}

export const homes = new WeakMap<Container, Home>();
export const homesByScope = new WeakMap<Scope, Home>();

/** The homes of a container and its ancestors, nearest first. */
export function homesAbove(container: Container | undefined): Home[] {
  const found = [];
  for (; container; container = container.parent) {
    const home = homes.get(container);
    if (home) found.push(home);
  }
  return found;
}

/** The home for what `owner` owns and `resolver` builds. If the owner has none, the outermost on the way. */
export function homeFor(owner: Container, resolver: Container): Home | undefined {
  return homesAbove(owner)[0] ?? homesAbove(resolver).at(-1);
}
