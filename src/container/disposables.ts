// tsyringe holds whatever it builds that has a dispose() method, in the container that built it, until that is disposed.
import { findOwner, releases } from '../subscriptions/owners.js';
import { ensure } from '../util/values.js';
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

function release(container: WeakRef<Container>, instance: Disposable): void {
  container.deref()?.disposables.delete(instance);
}
