import '../util/reflect.js';
import { type DependencyContainer, inject, injectable, type InjectionToken } from 'tsyringe';
import { EventAggregator } from '../event-aggregator.js';
import { refuse } from '../messages/check-messages.js';
import { checkOptions, CONTAINER } from '../messages/check-options.js';
import type { BusOptions } from '../messages/options.js';
import { type Home, homes, homesAbove, homesByScope } from './homes.js';
import { intercept } from './intercept.js';
import { type Container, isContainer } from './internals.js';
import { inheritListings, listAll } from './list.js';

// tsyringe would silently build a new bus for each class that asks, and they would never hear each other. So the
// constructor depends on a token that nobody registers, and whose text is the advice.
inject('No EventAggregator is registered: call registerEventAggregator(container) first.')(
  EventAggregator,
  undefined,
  0,
);
injectable()(EventAggregator);

/**
 * Gives a container its bus, and returns that. From then on the container and its children subscribe the decorated
 * methods of all that they hand out, so call it before making children. On a child container it makes a scope. A second
 * call adds subscribers and options to the same bus.
 */
export function registerEventAggregator(
  container: DependencyContainer,
  options?: BusOptions & {
    /** What must hear messages though nothing has resolved it. Each is resolved at its first message, and kept. */
    subscribers?: readonly InjectionToken<unknown>[];
  },
): EventAggregator {
  if (!isContainer(container)) refuse('registerEventAggregator()', container, 'a container of tsyringe 4.8 to 4.10');
  checkOptions('registerEventAggregator()', options, CONTAINER);
  const { subscribers = [], ...settings } = options ?? {};

  const earlier = homes.get(container);
  const home = earlier?.bus.scope.state === 'open' ? earlier : createHome(container);
  const { scope } = home.bus;
  const before = scope.own.settings;
  scope.configure(settings);
  try {
    listAll(home, subscribers);
  } catch (error) {
    scope.change({ settings: before });
    throw error;
  }
  return home.bus;
}

function createHome(container: Container): Home {
  const [parent] = homesAbove(container.parent) as (Home | undefined)[];
  const bus = new EventAggregator(undefined, parent?.bus);
  const home: Home = { container, bus, seen: (bus.scope.root.adopted ??= new WeakSet()), perScope: new Set() };
  container.register(EventAggregator, { useValue: bus });
  intercept(container);
  homes.set(container, home);
  homesByScope.set(bus.scope, home);
  inheritListings(home);
  return home;
}
