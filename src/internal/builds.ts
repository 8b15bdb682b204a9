// How the container builds and subscribes instances.
import { isAdopted as isAdoptedIn } from '../container/adoption.js';
import { buildWrappers } from '../container/builds.js';
import type { EventAggregator } from '../event-aggregator.js';
import { findOwner } from '../subscriptions/owners.js';
import { scopeOf } from './scopes.js';

export { resolveDetached } from '../container/detached.js';

/** Whether a container has subscribed this instance on the bus's tree. */
export function isAdopted(bus: EventAggregator, instance: object): boolean {
  return !!findOwner(instance) && isAdoptedIn(instance, scopeOf(bus));
}

/** Wraps each build of a singleton or a listed class in this process, so that it can leave an async context. */
export function wrapBuilds(wrapper: (build: () => void, perScope: boolean) => void): void {
  buildWrappers.add(wrapper);
}
