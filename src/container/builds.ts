import type { MessageClass } from '../messages/kinds.js';
import type { Container, Registration } from './internals.js';

/** One step of a resolution that is under way. Resolving is synchronous, so one stack serves all containers. */
export interface Build {
  readonly container: Container;
  /** The container that is to own what this step builds: for a singleton, the one that registered it. */
  readonly owner: Container;
  readonly type?: MessageClass;
  /** Set if the step fills this registration's cache. */
  readonly registration?: Registration;
  /** Set if a listing is waiting for this step. */
  readonly listed?: boolean;
  /** Set if the step is a constructor and its arguments. */
  readonly constructs?: boolean;
  /** Set if the step is a singleton's, or that of one of its dependencies. */
  readonly shared?: boolean;
  /** Set if the transients of this step are to be collected here, and not subscribed. */
  readonly detached?: Detached;
}

export interface Detached {
  readonly made: Set<object>;
  /** Whether a registration keeps what it builds, which is then not collected. */
  keeps(registration: Registration): boolean;
  /** Whether what a registration gave is the caller's to subscribe. */
  takes(instance: unknown): boolean;
}

export const builds: Build[] = [];

/** Each wraps the building of singletons and listed classes, so that it can leave an async context. */
export const buildWrappers = new Set<(build: () => void, perScope: boolean) => void>();

/** What a constructor starts must not belong to whichever request or transaction needed its class first. */
export function outsideContexts<T>(action: () => T, perScope = false): T {
  let result!: T;
  let build = (): void => void (result = action());
  for (const wrap of buildWrappers) build = wrap.bind(undefined, build, perScope);
  build();
  return result;
}

export function stillBeingBuilt(type: MessageClass | undefined): Error {
  return new Error(
    `${type?.name ?? 'A singleton'} is needed for this message, but is still being built: send the message after ` +
      'the constructor has returned, as with enqueue().',
  );
}

export function during<T>(build: Build, action: () => T): T {
  builds.push(build);
  try {
    return action();
  } finally {
    builds.pop();
  }
}

/** The step that is under way in this container. A constructor may use another, for something unrelated. */
export function currentBuild(container: Container): Build | undefined {
  const build = builds.at(-1);
  return build?.container === container ? build : undefined;
}

/** Who is to own what this container builds now. */
export function currentOwner(container: Container): Container {
  return currentBuild(container)?.owner ?? container;
}

/** The proxies of `delay()`, which a mere look would build, and how to get the instance behind each. */
export const delayed = new WeakMap<object, () => object>();

/** The instance itself, built now if need be. Its proxy would be a second owner, and has no `#private` members. */
export function undelay(value: unknown): unknown {
  return delayed.get(value as object)?.() ?? value;
}
