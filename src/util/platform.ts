import { ignore } from './values.js';

/** A module of Node, if this is Node. An import would keep browsers' bundlers from building. */
export function nodeModule<T>(name: string): T | undefined {
  return globalThis.process?.getBuiltinModule?.(name) as T | undefined;
}

/** Starts a timer, unless the limit is no limit, and gives what stops it. */
export function startTimer(limitMs: number | undefined, action: () => void): () => void {
  if (limitMs === undefined || limitMs === Infinity) return ignore;
  const timer = setTimeout(action, limitMs);
  return () => clearTimeout(timer);
}

export function abortError(text: string): Error {
  return Object.assign(new Error(text), { name: 'AbortError' });
}

export function soon(action: () => unknown): void {
  void Promise.resolve().then(action);
}

/** Lets timers and I/O run first. Through a port, since a test's fake timers replace every timer. */
export function nextTask(action: () => void): void {
  // jsdom hides the global.
  const Channel = (nodeModule<typeof globalThis>('worker_threads') ?? globalThis).MessageChannel;
  if (!Channel) return void setTimeout(action);
  const { port1, port2 } = new Channel();
  port1.onmessage = () => {
    port1.close();
    action();
  };
  port2.postMessage(0);
}

/** Gives a function that runs `action` in the caller's async context, where the platform has such a thing. */
export function inThisContext(action: () => void): () => void {
  const Resource = nodeModule<typeof import('node:async_hooks')>('async_hooks')?.AsyncResource;
  const resource = Resource && new Resource('EventAggregator');
  return resource ? () => resource.runInAsyncScope(action) : action;
}

/**
 * Calls a function once its target has been collected. The function must not lead to a bus. It serves all buses, and is
 * never collected: on Node 20, V8 stops running any finalizer once a registry is collected while it has some to run.
 */
export const finalizers = new FinalizationRegistry<() => void>((finalizer) => finalizer());
