// The only file that knows tsyringe's private members. test/container/tsyringe-contract.test.ts checks each of them,
// and the peer range admits no version that was not checked.
import '../util/reflect.js';
import {
  type DependencyContainer,
  type InjectionToken,
  instanceCachingFactory,
  instancePerContainerCachingFactory,
  Lifecycle,
  predicateAwareClassFactory,
} from 'tsyringe';
import type { MessageClass } from '../messages/kinds.js';

export interface Registration {
  readonly provider: { useClass?: unknown; useToken?: unknown; useValue?: unknown; useFactory?: unknown };
  readonly options: { readonly lifecycle: Lifecycle };
  instance?: object;
  /** Ours: set once it is known to give nothing that subscribes. */
  inert?: boolean;
}

export interface Disposable {
  dispose(): unknown;
}

export interface Container extends DependencyContainer {
  readonly parent?: Container;
  disposed: boolean;
  /** Ours: `perScopeListings.count` when it was made, until it builds a listed class. */
  listedBefore?: number;
  /** Ours: `perScopeListings.count` when it was last found to have every listed registration that its children copy. */
  completeAt?: number;
  /** Ours: what its `dispose()` gave. */
  disposal?: Promise<void>;
  /** Ours: the async disposers of the owners that it has let go of, until they settle. */
  runningDisposers?: Set<Promise<unknown>>;
  readonly disposables: Set<Disposable>;
  readonly _registry: {
    entries(): Iterable<[unknown, Registration[]]>;
    getAll(token: unknown): Registration[];
    setAll(token: unknown, registrations: Registration[]): void;
  };
  ensureNotDisposed(): void;
  getRegistration(token: unknown): Registration | null;
  resolveRegistration(registration: Registration, context: unknown): unknown;
  construct(type: MessageClass | Delayed, context: unknown): object;
  resolve<T>(token: InjectionToken<T>, context?: unknown): T;
}

/** Counts the listings of `ContainerScoped` classes, so that a new child is known to have all their registrations. */
export const perScopeListings = { count: 0 };

/** What `delay()` gives. */
export interface Delayed {
  wrap(): unknown;
  createProxy(create: (type: InjectionToken<object>) => object): object;
}

export function isContainer(value: unknown): value is Container {
  const members = ['resolveRegistration', 'construct', 'getRegistration', 'disposables', '_registry'];
  return members.every((member) => member in Object(value));
}

export function isDelayed(token: unknown): token is Delayed {
  return typeof token === 'object' && !!token && 'createProxy' in token;
}

/** Whether it, or a container that it looks things up in, is disposed. */
export function isDead({ disposed, parent }: Container): boolean {
  return disposed || (!!parent && isDead(parent));
}

/** Whether it keeps what it builds. */
export function isCaching({ options: { lifecycle } }: Registration): boolean {
  return lifecycle === Lifecycle.Singleton || lifecycle === Lifecycle.ContainerScoped;
}

export function isPerContainer({ options }: Registration): boolean {
  return options.lifecycle === Lifecycle.ContainerScoped;
}

// All that tells a caching factory from any other is its source text.
const CACHING_FACTORY = String(instanceCachingFactory(() => 0));

/** Whether it gives every container the same instance. */
export function isShared({ options, provider }: Registration): boolean {
  return (
    options.lifecycle === Lifecycle.Singleton ||
    'useValue' in provider ||
    (typeof provider.useFactory === 'function' && provider.useFactory.toString() === CACHING_FACTORY)
  );
}

/** Whether it is known to give an instance again, by its lifecycle or by one of tsyringe's factories. */
export function isKeeping(registration: Registration): boolean {
  const { useFactory } = registration.provider;
  if (isCaching(registration) || isShared(registration)) return true;
  const samples = [instancePerContainerCachingFactory(() => 0), predicateAwareClassFactory(() => true, Object, Object)];
  return samples.some((sample) => String(sample) === String(useFactory));
}

/** The container that a registration was made on. A child may hold a copy of its parent's list. */
export function holderOf(container: Container, registration: Registration): Container {
  for (; container.parent; container = container.parent) {
    for (const [token, registrations] of container._registry.entries()) {
      if (!registrations.includes(registration)) continue;
      while (container.parent?._registry.getAll(token).includes(registration)) container = container.parent;
      return container;
    }
  }
  return container;
}

/** A child copies `ContainerScoped` registrations when it is made. For later ones it would share its parent's instance. */
export function copyLateRegistrations(container: Container): void {
  const own = container._registry;
  for (let above = container.parent; above; above = above.parent) {
    for (const [token, all] of above._registry.entries()) {
      if (!all.some(isPerContainer) || own.getAll(token).length || container.getRegistration(token) !== all.at(-1))
        continue;
      own.setAll(
        token,
        all.map((each) => (isPerContainer(each) ? { ...each, instance: undefined } : each)),
      );
    }
  }
}

/** What a token leads to, through any aliases, as far as that is known without building anything. */
export interface Target {
  type?: MessageClass;
  /** The registration that decides how long the instance lives: the first that keeps it, else the last. */
  keeper?: Registration;
}

/** Only a listing may look behind `delay()`: during an import cycle the class may not exist yet. */
export function targetOf(container: Container, start: unknown, registration?: Registration): Target {
  const target: Target = {};
  const listing = !registration;
  // tsyringe refuses a ring of aliases within one container, but not across several.
  for (let token = start, hops = 0; hops < 100; hops++, registration = undefined) {
    if (listing && isDelayed(token)) token = token.wrap();
    registration ??= container.getRegistration(token) ?? undefined;
    if (registration && !(target.keeper && isCaching(target.keeper))) target.keeper = registration;
    const { useClass, useToken } = registration?.provider ?? { useClass: token };
    if (typeof useClass === 'function') target.type = useClass;
    token = registration && (useToken ?? (listing && isDelayed(useClass) ? useClass : undefined));
    if (token === undefined) break;
  }
  return target;
}
