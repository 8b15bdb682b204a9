import '../util/reflect.js';
import { type DependencyContainer, inject, injectable, type InjectionToken } from 'tsyringe';
import { EventAggregator, scopeOf } from '../event-aggregator.js';
import { BUS, checkOptions, flag, type Rules, signal } from '../messages/check-options.js';
import type { BusOptions } from '../messages/options.js';
import { TWO_COPIES } from '../util/copies.js';
import { refuse } from '../util/values.js';
import { buses, busesAbove, type ContainerBus } from './buses.js';
import { intercept } from './intercept.js';
import { type Container, copyLateRegistrations, isContainer, perScopeListings } from './internals.js';
import { buildAll, listAll } from './list.js';
import { List, type ListedClass } from './listed-class.js';

// tsyringe would silently build a new bus for each class that asks, and they would never hear each other. So the
// constructor depends on a token that nobody registers, and whose text is the advice.
inject(`No EventAggregator is registered: call registerEventAggregator(container) first. If you did, ${TWO_COPIES}`)(
  EventAggregator,
  undefined,
  0,
);
injectable()(EventAggregator);

const RULES: Rules = { ...BUS, subscribers: [Array.isArray, 'an array of classes or tokens'], signal, eager: flag };

/**
 * Gives a container its bus, and returns that. From then on the container and its children subscribe the decorated
 * methods of all that they hand out. On a child container it makes a scope. A second
 * call adds subscribers and options to the same bus.
 */
export function registerEventAggregator(
  container: DependencyContainer,
  options?: BusOptions & {
    /** What must hear messages though nothing has resolved it. Each is resolved at its first message, and kept. */
    subscribers?: readonly InjectionToken<unknown>[];
    /** Takes what this call lists off the list when it aborts, and ends what their instances own. */
    signal?: AbortSignal;
    /** Builds the listed classes now, but for scoped ones, and throws one error that names all that cannot be built. */
    eager?: boolean;
  },
): EventAggregator {
  if (!isContainer(container)) refuse('registerEventAggregator()', container, 'a container of tsyringe 4.8 to 4.10');
  checkOptions('registerEventAggregator()', options, RULES);
  const { subscribers, signal: given, eager, ...settings } = options ?? {};

  const earlier = buses.get(container);
  const home = earlier?.scope.state === 'open' ? earlier : createBus(container);
  const { scope } = home;
  const before = scope.own;
  scope.configure(settings);
  try {
    listAll(home, subscribers ?? [], given);
  } catch (error) {
    const { middleware, suspensions } = scope.own;
    scope.own = before;
    scope.change({ middleware, suspensions });
    throw error;
  }
  if (eager) buildAll(home, subscribers);
  return home.bus;
}

function createBus(container: Container): ContainerBus {
  intercept(container);
  const bus = new EventAggregator(undefined, busesAbove(container.parent)[0]?.scope);
  const home = { container, bus, scope: scopeOf(bus, 'registerEventAggregator()') };
  container.register(EventAggregator, { useValue: bus });
  buses.set(container, home);
  const list = new List(home);
  const { parent, listedBefore } = container;
  const listings = (): ListedClass[] => list.lineage.slice(1).flatMap((above) => above.all);
  if (listedBefore !== perScopeListings.count) {
    // A container that is older than a listing may lack its registration, and one that was used may have an instance.
    for (const listing of listings()) list.copy(listing);
  } else if (parent && parent.completeAt !== listedBefore) {
    // It has copied what its parent has, and that may itself be older than a registration.
    const lacks = listings().some(({ perScope, token }) => perScope && !parent.isRegistered(token as InjectionToken));
    if (lacks) copyLateRegistrations(container);
    else parent.completeAt = listedBefore;
  }
  return home;
}
