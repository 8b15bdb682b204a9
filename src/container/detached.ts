// Instances that the bus does not subscribe by itself, for the package's other entry points.
import type { DependencyContainer, InjectionToken } from 'tsyringe';
import type { Scope } from '../delivery/scope.js';
import type { Listing } from '../subscriptions/listing.js';
import { during, undelay, wrapBuild } from './builds.js';
import type { Container } from './internals.js';
import type { ListedClass } from './listed-class.js';
import { registerEventAggregator } from './register.js';

/**
 * Resolves a token. `made` has the transients that were built for it, dependencies first, and itself if it is one. The
 * container neither subscribes those nor holds them for disposal.
 */
export function resolveDetached<T>(
  given: DependencyContainer,
  token: InjectionToken<T>,
): { instance: T; made: object[] } {
  const container = given as Container;
  const made = new Set<object>();
  try {
    const step = { container, owner: container, made: [], detached: made };
    return { instance: during(step, () => undelay(container.resolve(token)) as T), made: [...made] };
  } finally {
    for (const each of made) container.disposables.delete(each);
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
    const { scope } = registerEventAggregator(container);
    let instance!: object;
    wrapBuild(() => (instance = undelay(container.resolve(token as InjectionToken<object>)) as object), true);
    return await work(scope, instance);
  } finally {
    await container.dispose();
  }
}
