import type { EventAggregator } from '../event-aggregator.js';
import type { Scope } from '../scopes/scope.js';
import type { Container } from './internals.js';

/** A container that has a bus of its own, and that bus. */
export interface ContainerBus {
  readonly container: Container;
  readonly bus: EventAggregator;
  readonly scope: Scope;
}

export const buses = new WeakMap<Container, ContainerBus>();

/** The buses of a container and its ancestors, nearest first. */
export function busesAbove(container: Container | undefined): ContainerBus[] {
  const found = [];
  for (; container; container = container.parent) {
    const own = buses.get(container);
    if (own) found.push(own);
  }
  return found;
}

/** The bus for what `owner` owns and `resolver` builds. If the owner has none, the outermost on the way. */
export function busFor(owner: Container, resolver: Container): ContainerBus | undefined {
  return busesAbove(owner)[0] ?? busesAbove(resolver).at(-1);
}
