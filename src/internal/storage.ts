// How an outbox tells a watcher of sends what has become of an event's rows.

/** `staged`: its rows wait for a commit. `withdrawn`: they were rolled back, vetoed or refused, so no handler gets them. */
export type Storage = 'staged' | 'stored' | 'withdrawn';

export type StorageWatcher = (storage: Storage) => void;

const watchers = new WeakMap<object, StorageWatcher>();

/** In a send hook that is outside the outbox's. `send` is what that hook got. */
export function watchStorage(send: object, watcher: StorageWatcher): void {
  const earlier = watchers.get(send);
  watchers.set(send, earlier ? (storage) => (earlier(storage), watcher(storage)) : watcher);
}

/** There is none unless the bus is being inspected. It does not keep the send alive. */
export function storageWatcherOf(send: object): StorageWatcher | undefined {
  return watchers.get(send);
}
