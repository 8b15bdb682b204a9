// Instances that the bus does not subscribe by itself, for the package's other entry points.
import type { DependencyContainer, InjectionToken } from 'tsyringe';
import type { Scope } from '../scopes/scope.js';
import type { Listing } from '../subscriptions/entry.js';
import { buildWrappers, during, undelay } from './builds.js';
import { buses } from './buses.js';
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
  const { container: parent, token, type } = listing as ListedClass;
  const container = parent.createChildContainer() as Container;
  try {
    registerEventAggregator(container);
    const home = buses.get(container)!;
    let instance!: object;
    let build = (): void => void (instance = undelay(container.resolve(token as InjectionToken<object>)) as object);
    for (const wrap of buildWrappers) build = wrap.bind(undefined, build, true);
    build();
    return await work(home.scope, instance);
  } finally {
    await container.dispose();
  }
}
