import { wrapBuilds } from '../internal/builds.js';
import type { Call, Send } from './model.js';

/** What is running: a send, or one of its handlers. */
export interface Cause {
  readonly send: Send;
  readonly call?: Call;
  /** Stands for the message, which must not be kept: every send of one object has the same. */
  readonly token: number;
}

/** The part of `AsyncLocalStorage` that follows a cause. */
export interface CauseStorage {
  getStore(): Cause | undefined;
  run<T>(cause: Cause | undefined, work: () => T): T;
  disable(): void;
}

/** For a platform with no async context: it knows the cause until the first `await`. */
class SyncStorage implements CauseStorage {
  private cause: Cause | undefined = undefined;

  getStore(): Cause | undefined {
    return this.cause;
  }

  run<T>(cause: Cause | undefined, work: () => T): T {
    const outer = this.cause;
    this.cause = cause;
    try {
      return work();
    } finally {
      this.cause = outer;
    }
  }

  disable(): void {
    this.cause = undefined;
  }
}

let open: Set<CauseStorage> | undefined;
let abandoned: FinalizationRegistry<CauseStorage> | undefined;

/** A shared class is built for whichever message needs it first. What its constructor starts is not that message's doing. */
function buildWithoutCause(build: () => void, perScope: boolean): void {
  if (perScope) return build();
  [...open!].reduce((inner, storage) => () => storage.run(undefined, inner), build)();
}

/** The storage is closed when `user` is collected, if not before. */
export function openCauses(user: object): CauseStorage {
  // Asked for at run time, so that a bundle for browsers has no import of Node's to resolve.
  const hooks = globalThis.process?.getBuiltinModule?.('node:async_hooks');
  const storage = hooks ? new hooks.AsyncLocalStorage<Cause | undefined>() : new SyncStorage();
  if (!open) wrapBuilds(buildWithoutCause);
  (open ??= new Set()).add(storage);
  (abandoned ??= new FinalizationRegistry(closeCauses)).register(user, storage, storage);
  return storage;
}

/** Until it is closed, each storage adds to the cost of every promise in a Node process. */
export function closeCauses(storage: CauseStorage): void {
  open!.delete(storage);
  abandoned!.unregister(storage);
  storage.disable();
}
