// tsyringe holds whatever it builds that has a dispose() method, in the container that built it, until that is disposed.
import { findOwner, releases } from '../subscriptions/owners.js';
import { ensure, isThenable } from '../util/values.js';
import type { Container, Disposable } from './internals.js';

// Weak, so that an instance which outlives its container keeps none of the others.
const refs = new WeakMap<Container, WeakRef<Container>>();

/** Leaves a new instance's disposal to the container that owns it, unless it subscribes and is disposed by hand first. */
export function keepIn(owner: Container, builder: Container, built: object): object {
  const instance = built as Disposable;
  if (!builder.disposables.size || !builder.disposables.delete(instance)) return instance;
  owner.disposables.add(instance);
  // Its constructor may have subscribed it, and then returned a proxy.
  const known = findOwner(instance, true)?.first ?? instance;
  releases.set(
    known,
    release.bind(
      undefined,
      ensure(refs, owner, () => new WeakRef(owner)),
      instance,
    ),
  );
  return instance;
}

function release(ref: WeakRef<Container>, instance: Disposable, disposer: () => unknown): unknown {
  const container = ref.deref();
  if (!container?.disposables.delete(instance)) return disposer();
  const { disposal } = container;
  const result = disposer();
  // A disposer that has started the container's disposal may be waiting for that.
  if (!isThenable(result) || container.disposal !== disposal) return result;
  const running = (container.runningDisposers ??= new Set());
  const promise = Promise.resolve(result);
  running.add(promise);
  // The caller gets a new promise, so that a failure which it ignores is still an unhandled rejection.
  return promise.finally(() => running.delete(promise));
}
