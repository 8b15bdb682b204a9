// A browser has no async context, and its bundler must not see an import of Node's.
const Resource = globalThis.process?.getBuiltinModule?.('node:async_hooks').AsyncResource;

// Made at import, before any request or span has begun.
const root = Resource && new Resource('bridge');

/** Runs work without the async context of its caller: a socket or a port keeps that of whoever opened it. */
export function inCleanContext<T>(work: () => T): T {
  // A resource for each arrival, or a handler's `enterWith` would write to the one that all share.
  return root ? root.runInAsyncScope(() => new Resource('arrival').runInAsyncScope(work)) : work();
}
