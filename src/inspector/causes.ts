// Follows what is running across awaits, timers and callbacks.
import { wrapBuilds } from '../internal/builds.js';
import type { Call, Send } from './model.js';

/** What is running: a send, or one of its handlers. */
export interface Cause {
  readonly send: Send;
  readonly call?: Call;
  /** Stands for the message, which must not be kept: every send of one object has the same. */
  readonly token: number;
  /** Set in a timer or a callback. The step set that up, but a pool or a batch runs others' work in it too. */
  readonly isIndirect?: boolean;
}

type Resource = Record<symbol, Cause | undefined>;

let open: Set<Causes> | undefined;
let abandoned: FinalizationRegistry<Causes> | undefined;

/** A shared class is built for whichever message needs it first. What its constructor starts is not that message's doing. */
function buildWithoutCause(build: () => void, perScope: boolean): void {
  if (perScope) return build();
  [...open!].reduce((inner, causes) => () => causes.run(undefined, inner), build)();
}

/**
 * Not an `AsyncLocalStorage`, which cannot tell an `await` from a callback of a socket that the same handler once opened.
 * Without Node's hooks, it knows the cause until the first `await`.
 */
export class Causes {
  private readonly key = Symbol('cause');
  private readonly resource: () => object;
  private readonly hook: { disable(): unknown } | undefined;

  /** It is closed when `user` is collected, if not before. */
  constructor(user: object) {
    // Asked for at run time, so that a bundle for browsers has no import of Node's to resolve.
    const hooks = globalThis.process?.getBuiltinModule?.('node:async_hooks');
    this.resource = hooks?.executionAsyncResource ?? (() => this);
    this.hook = hooks?.createHook({ init: (_id, type, _trigger, resource) => this.passOn(type, resource) }).enable();
    if (!open) wrapBuilds(buildWithoutCause);
    (open ??= new Set()).add(this);
    (abandoned ??= new FinalizationRegistry((causes) => causes.close())).register(user, this, this);
  }

  get current(): Cause | undefined {
    return (this.resource() as Resource)[this.key];
  }

  run<T>(cause: Cause | undefined, work: () => T): T {
    const resource = this.resource() as Resource;
    const outer = resource[this.key];
    resource[this.key] = cause;
    try {
      return work();
    } finally {
      resource[this.key] = outer;
    }
  }

  /** Until then, it adds to the cost of every promise in a Node process. */
  close(): void {
    open!.delete(this);
    abandoned!.unregister(this);
    this.hook?.disable();
  }

  private passOn(type: string, resource: object): void {
    const cause = this.current;
    const isSame = !cause || cause.isIndirect || type === 'PROMISE';
    (resource as Resource)[this.key] = isSame
      ? cause
      : { send: cause.send, call: cause.call, token: cause.token, isIndirect: true };
  }
}
