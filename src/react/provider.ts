import { createContext, createElement, type ReactElement, type ReactNode, useContext, useMemo } from 'react';
import type { DependencyContainer } from 'tsyringe';
import { EventAggregator } from '../index.js';
import { checkBus, TWO_COPIES } from '../internal/checks.js';

/** The props of {@link BusProvider}: a container or a bus, and not both. */
export type BusProviderProps = (
  | {
      /** A container that has a bus, its own or an ancestor's. `useViewModel` resolves from it. */
      container: DependencyContainer;
      bus?: undefined;
    }
  | {
      /** A bus or a scope, for components that use no view model. */
      bus: EventAggregator;
      container?: undefined;
    }
) & { children?: ReactNode };

interface Provided {
  readonly bus: EventAggregator;
  readonly container?: DependencyContainer;
}

const BusContext = createContext<Provided | undefined>(undefined);

/** Gives the hooks below it their bus. When it gets another, they move to that one. It disposes neither. */
export function BusProvider({ container, bus, children }: BusProviderProps): ReactElement {
  const value = useMemo(() => provide(container, bus), [container, bus]);
  return createElement(BusContext.Provider, { value }, children);
}

function provide(container: DependencyContainer | undefined, bus: EventAggregator | undefined): Provided {
  if (bus && !container) {
    checkBus('<BusProvider bus>', bus);
    return { bus };
  }
  if (bus || typeof container?.resolve !== 'function') {
    throw new TypeError('<BusProvider> takes either container={a tsyringe container} or bus={an EventAggregator}.');
  }
  if (!container.isRegistered(EventAggregator, true)) {
    throw new TypeError(
      'The container of <BusProvider> has no bus: call registerEventAggregator(container) before rendering. ' +
        `If you did, ${TWO_COPIES}`,
    );
  }
  return { container, bus: container.resolve(EventAggregator) };
}

/** What the nearest provider gives. `hook` is the name for the error. */
export function useProvided(hook: string): Provided {
  const provided = useContext(BusContext);
  if (!provided) throw new TypeError(`${hook}() found no bus: render its component inside a <BusProvider>.`);
  return provided;
}

/** The bus of the nearest {@link BusProvider}, to send on. */
export function useBus(): EventAggregator {
  return useProvided('useBus').bus;
}
