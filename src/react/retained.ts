import { useCallback, useSyncExternalStore } from 'react';
import type { Channel, Subscribable } from '../index.js';
import { useProvided } from './provider.js';
import { watchRetained } from './watch-retained.js';

// The browser's bus cannot know what the server's had, and may get events before a late part of the page hydrates.
const onServer = (): undefined => undefined;

/**
 * The newest retained event of this class or a subclass. The component renders again when that changes or is cleared.
 * It is `undefined` on the server and while hydrating, so that the two always agree.
 */
export function useRetained<T extends object>(type: Subscribable<T>, options?: { channel?: Channel }): T | undefined {
  const { bus } = useProvided('useRetained');
  const watch = useCallback((onChange: () => void) => watchRetained(bus, onChange), [bus]);
  return useSyncExternalStore(watch, () => bus.retained<T>(type, options), onServer);
}
