// Instances that the bus does not subscribe by itself, for the package's other entry points.
import type { DependencyContainer, InjectionToken } from 'tsyringe';
import type { Scope } from '../scopes/scope.js';
import type { Listing } from '../subscriptions/entry.js';
import { findOwner } from '../subscriptions/owners.js';
import { subscribes } from './adopt.js';
import { type Build, currentBuild, type Detached, during, outsideContexts, undelay } from './builds.js';
import { buses } from './buses.js';
import { type Container, isKeeping } from './internals.js';
import type { ListedClass } from './listed-class.js';
import { registerEventAggregator } from './register.js';

/** What plain factories have given. One that comes again is shared, and so the container's. */
const given = new WeakSet<object>();

/**
 * Resolves a token. `made` has the transients that were built for it, dependencies first, and itself if it is one. The
 * container neither subscribes those nor holds them for disposal. `owners` has those, and what a plain factory made for
 * the token itself: the container does not subscribe that either, and never disposes such a thing.
 */
export function resolveDetached<T>(
  from: DependencyContainer,
  token: InjectionToken<T>,
): { instance: T; made: object[]; owners: object[] } {
  const container = from as Container;
  const made = new Set<object>();
  const own: object[] = [];
  const detached: Detached = {
    made,
    keeps: isKeeping,
    takes(instance) {
      if (made.has(instance as object)) return true;
      // A factory may as well hand out what is shared, as that of a dependency often does.
      if (currentBuild(container) !== step || !subscribes(instance)) return false;
      if (given.has(instance) || findOwner(instance)?.entries.length) return false;
      given.add(instance);
      own.push(instance);
      return true;
    },
  };
  const step: Build = { container, owner: container, detached };
  try {
    const instance = during(step, () => undelay(container.resolve(token)) as T);
    return { instance, made: [...made], owners: [...made, ...own] };
  } finally {
    for (const each of made) container.disposables.delete(each as never);
  }
}

/** Runs `work` with a new instance of a class that is listed for each scope, in a scope that is disposed afterwards. */
export async function withOwnInstance<T>(
  listing: Listing,
  work: (scope: Scope, instance: object) => Promise<T>,
): Promise<T> {
  const { container: parent, token } = listing as ListedClass;
  const container = parent.createChildContainer() as Container;
  try {
    registerEventAggregator(container);
    const home = buses.get(container)!;
    const instance = outsideContexts(() => undelay(container.resolve(token as InjectionToken<object>)) as object, true);
    return await work(home.scope, instance);
  } finally {
    await container.dispose();
  }
}
