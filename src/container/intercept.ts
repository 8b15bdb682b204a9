import type { InjectionToken } from 'tsyringe';
import { instanceDeclarations } from '../decorators/decorations.js';
import { watchClass } from '../decorators/disposers.js';
import { EventAggregator } from '../event-aggregator.js';
import type { MessageClass } from '../messages/kinds.js';
import { claim, isClaimed, isForeign, twoCopies } from '../util/copies.js';
import { ensure, prototypeOf } from '../util/values.js';
import { adopt, adoptFromFactory, isListed, subscribes } from './adopt.js';
import { adoptionOf } from './adoption.js';
import { builds, currentBuild, currentOwner, delayed, during, outsideContexts, stillBeingBuilt } from './builds.js';
import { buses, busesAbove, busFor } from './buses.js';
import { keepIn } from './disposables.js';
import { disposeContainer } from './dispose.js';
import {
  type Container,
  type Delayed,
  holderOf,
  isCaching,
  isPerContainer,
  isShared,
  perScopeListings,
  type Registration,
  targetOf,
} from './internals.js';

/**
 * Makes a container, and the children that it goes on to make, subscribe what they hand out. tsyringe's own hooks are
 * for one token each, so this replaces methods of the one instance.
 */
export function intercept(container: Container): void {
  if (isForeign(container)) throw twoCopies('The bus of this container');
  if (isClaimed(container)) return;
  claim(container);
  container.ensureNotDisposed = watchOlderChildren(prototypeOf(container) as Container);
  /* eslint-disable @typescript-eslint/unbound-method -- each is called on this container */
  const { resolveRegistration, construct, createChildContainer, reset, clearInstances } = container;
  /* eslint-enable @typescript-eslint/unbound-method */

  container.resolveRegistration = (registration, context) =>
    registration.inert && (registration.instance !== undefined || !isCaching(registration))
      ? resolveRegistration.call(container, registration, context)
      : provide(container, registration, context, resolveRegistration);

  container.construct = (type, context) => {
    if (typeof type !== 'function') return createLater(container, type, context);
    return builds.length || instanceDeclarations(type.prototype as object).length
      ? create(container, type, context, construct)
      : keepIn(container, container, construct.call(container, type, context));
  };

  container.createChildContainer = () => {
    const child = createChildContainer.call(container) as Container;
    intercept(child);
    child.listedBefore = perScopeListings.count;
    return child;
  };
  // A second call, as from a second signal, waits for the first.
  container.dispose = () => (container.disposal ??= disposeContainer(container));
  // Both of these drop the bus's registration.
  container.reset = () => {
    reset.call(container);
    buses.delete(container);
  };
  container.clearInstances = () => {
    clearInstances.call(container);
    buses.delete(container);
  };
}

const originalChecks = new WeakMap<Container, Container['ensureNotDisposed']>();

/**
 * A parent does not know its children, so one that was made before its parent had a bus must come forward by itself.
 * Every public method of a container starts with this check.
 */
function watchOlderChildren(prototype: Container): Container['ensureNotDisposed'] {
  return ensure(originalChecks, prototype, () => {
    // eslint-disable-next-line @typescript-eslint/unbound-method -- it is called on a container
    const { ensureNotDisposed } = prototype;
    prototype.ensureNotDisposed = function (this: Container): void {
      if (this.parent && busesAbove(this.parent).length) intercept(this);
      ensureNotDisposed.call(this);
    };
    return ensureNotDisposed;
  });
}

// The originals come as arguments: a closure in the wrappers would cost every resolve an allocation.
function provide(
  container: Container,
  registration: Registration,
  context: unknown,
  original: Container['resolveRegistration'],
): unknown {
  const resolve = (): unknown => original.call(container, registration, context);
  const { provider } = registration;
  if (provider.useValue instanceof EventAggregator) {
    const owner = currentOwner(container);
    const bus = resolve();
    if (owner === container || bus !== busesAbove(container)[0]?.bus) return bus;
    const home = busFor(owner, container)!;
    if (!busesAbove(owner).length) {
      home.scope.advice =
        `If the singleton ${builds.at(-1)!.type?.name} uses it, that was built for an earlier container: ` +
        'call container.clearInstances() between tests, or make it ContainerScoped.';
    }
    return home.bus;
  }
  const caching = isCaching(registration);
  if (!caching && (provider.useClass || provider.useToken)) {
    // `create`, or the registration behind the alias, sees to it.
    registration.inert = true;
    return resolve();
  }

  const shared = isShared(registration);
  // What a container keeps for itself stays its own, even where a singleton is built with it.
  const owner = shared
    ? holderOf(container, registration)
    : isPerContainer(registration)
      ? container
      : currentOwner(container);
  const { type, keeper } = targetOf(container, undefined, registration);
  const first = builds.findIndex((build) => build.registration === registration);
  if (first >= 0 && (caching || shared) && builds.slice(first).some((build) => build.listed))
    throw stillBeingBuilt(type);

  const outer = currentBuild(container)?.detached;
  const detached = outer?.keeps(registration) ? undefined : outer;
  const build = {
    container,
    owner,
    type,
    registration: keeper,
    shared: shared || currentBuild(container)?.shared,
    detached,
  };
  const mayBuild = shared && registration.instance === undefined && !('useValue' in provider);
  const instance = during(build, mayBuild ? () => outsideContexts(resolve) : resolve);
  if (delayed.has(instance as object) || detached?.takes(instance)) return instance;
  if (!subscribes(instance)) registration.inert = !provider.useFactory && !provider.useToken;
  else if (provider.useFactory && !shared)
    adoptFromFactory(instance, container, owner, () => holderOf(container, registration));
  else adopt(instance, container, owner, shared ? registration : undefined);
  return instance;
}

function create(container: Container, type: MessageClass, context: unknown, original: Container['construct']): object {
  const declarations = instanceDeclarations(type.prototype as object);
  const outer = currentBuild(container);
  // What a registration keeps is subscribed once it is kept, so that a replay cannot cause a second to be built.
  const kept = !!outer?.registration && outer.type === type;
  // A listed factory runs once, and what it gives is kept.
  const listed = builds.at(-2)?.listed && !outer?.type;
  const detached = outer?.detached;
  const handler = kept || listed || detached ? undefined : declarations.find((each) => each.type.kind === 'command');
  if (handler && busesAbove(container).length && !isListed(container, type)) {
    throw new TypeError(
      `${handler.name} handles a command, but each resolve makes a new ${type.name}: ` +
        'add it to `subscribers` in registerEventAggregator(), or make it a singleton.',
    );
  }

  // A subclass may have a disposer that no decorator has seen.
  if (declarations.length && 'dispose' in type.prototype) watchClass(type.prototype as object);
  const owner = currentOwner(container);
  const build = { container, owner, type, constructs: true, shared: outer?.shared, detached };
  const instance = keepIn(
    owner,
    container,
    during(build, () => original.call(container, type, context)),
  );
  detached?.made.add(instance);
  if (kept || detached || !subscribes(instance)) return instance;
  adopt(instance, container, owner);
  if (outer?.registration?.provider.useFactory && !isShared(outer.registration) && !isListed(container, type))
    adoptionOf(instance).lentTo = owner;
  return instance;
}

/** The proxy of `delay()` builds later, and still on behalf of whoever got it. */
function createLater(container: Container, type: Delayed, context: unknown): object {
  const owner = currentOwner(container);
  const shared = currentBuild(container)?.shared;
  const resolve = (): object =>
    during({ container, owner, shared }, () => container.resolve(type.wrap() as InjectionToken<object>, context));
  let instance: object | undefined;
  const build = (): object => (instance ??= shared ? outsideContexts(resolve) : resolve());
  const proxy = type.createProxy(build);
  delayed.set(proxy, build);
  return proxy;
}
