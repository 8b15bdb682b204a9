import * as React from 'react';
import type { DependencyContainer, InjectionToken } from 'tsyringe';
import type { Channel, EventAggregator } from '../index.js';
import { resolveDetached } from '../internal/builds.js';
import { channel as aChannel, checkOptions } from '../internal/checks.js';
import { report } from '../internal/reports.js';
import { restartable } from '../internal/restarts.js';
import { classNameOf } from '../internal/values.js';
import { Binding, useBinding } from './binding.js';
import { useProvided } from './provider.js';

/**
 * Since `Activity` (React 19.2), passive effects also end when a component is only hidden, and insertion effects end at
 * every unmount. Before it, insertion effects did not end if Suspense was hiding the component.
 */
const HAS_ACTIVITY = 'Activity' in React;

interface ViewModel<T> {
  readonly container: DependencyContainer;
  readonly token: InjectionToken<T>;
  readonly instance: T;
  /** What is the component's to subscribe, and the transients that are its to dispose, dependencies first. */
  readonly owners: readonly object[];
  readonly made: object[];
  /** Whether the component's insertion effect, and its passive one, are running. */
  inserted?: boolean;
  connected?: boolean;
}

/** An effect that sets one flag of the model while it runs, and whose end may be the component's. */
function track<T>(bus: EventAggregator, model: ViewModel<T>, flag: 'inserted' | 'connected'): () => void {
  model[flag] = true;
  return () => {
    model[flag] = false;
    // StrictMode and Fast Refresh start the effect again before this, and the component's other cleanups have run.
    void Promise.resolve().then(() => {
      if (model.connected || (model.inserted && HAS_ACTIVITY)) return;
      for (const owner of model.made.splice(0).reverse()) void dispose(bus, owner);
    });
  };
}

async function dispose(bus: EventAggregator, owner: object): Promise<void> {
  const methods = owner as Record<PropertyKey, () => unknown>;
  const key = ['dispose', Symbol.asyncDispose, Symbol.dispose].find((each) => typeof methods[each] === 'function');
  try {
    if (key) await methods[key]();
  } catch (error) {
    report(bus, owner, `${classNameOf(owner)}.dispose`, error);
  }
}

/**
 * Resolves one instance for the component's life. A transient's decorated methods are subscribed while the component is
 * mounted, on `channel` if they name none, and it is disposed after the unmount. A singleton is left alone.
 */
export function useViewModel<T>(token: InjectionToken<T>, options?: { channel?: Channel }): T {
  const { bus, container } = useProvided('useViewModel');
  if (!container) throw new TypeError('useViewModel() needs a container: use <BusProvider container={container}>.');
  checkOptions('useViewModel()', options, { channel: aChannel });
  const channel = options?.channel;

  // Fast Refresh forgets every memo, but no ref.
  const committed = React.useRef<ViewModel<T>>(undefined);
  const model = React.useMemo((): ViewModel<T> => {
    const last = committed.current;
    if (last?.container === container && last.token === token) return last;
    return { container, token, ...resolveDetached(container, token) };
  }, [container, token]);

  React.useInsertionEffect(() => track(bus, (committed.current = model), 'inserted'), [model]);
  React.useEffect(() => track(bus, model, 'connected'), [model]);
  useBinding(
    React.useMemo(() => new Binding<undefined>(restartable(bus, model.owners, channel)), [model, channel]),
    undefined,
  );
  return model.instance;
}
