import { identityOf } from '../util/identity.js';
import { chainOf, classNameOf, hide, isObject, ownValue, prototypeOf } from '../util/values.js';

const DISPOSERS = ['dispose', Symbol.dispose, Symbol.asyncDispose].filter(Boolean);

/** The wrappers around disposers, and whether each is on an instance. */
const watchers = new WeakMap<object, boolean>();
const warned = new WeakSet<object>();

function watcherOf(disposer: object, owner?: object): object {
  // A proxy keeps the function's `length`, which tsyringe checks, and the members of a test's spy.
  const watcher = new Proxy(disposer as () => unknown, {
    apply(target, self: unknown, args): unknown {
      const disposed = owner ?? self;
      const identity = isObject(disposed) && identityOf(disposed);
      const run = (): unknown => Reflect.apply(target, self, args);
      return identity ? identity.dispose(run) : run();
    },
  });
  watchers.set(watcher, !!owner);
  return watcher;
}

/** Watches the disposers of a class, before a library can bind them to an instance and lock them there, as MobX does. */
export function watchClass(prototype: object): void {
  for (const key of DISPOSERS) {
    const holder = chainOf(prototype).find((each) => Object.hasOwn(each, key));
    const disposer = holder && ownValue(holder, key);
    if (typeof disposer === 'function' && !watchers.has(disposer)) {
      Reflect.defineProperty(holder!, key, { value: watcherOf(disposer) });
    }
  }
}

/**
 * Watches the disposers of an owner. `late`: its constructor has returned since they were last looked for, and one that
 * is new may have been called already.
 */
export function watchOwner(owner: object, late?: boolean): void {
  for (const key of DISPOSERS) {
    const disposer: unknown = key in owner && Reflect.get(owner, key);
    if (typeof disposer !== 'function' || watchers.get(disposer)) continue;
    const prototype = prototypeOf(owner) ?? Object.prototype;
    const value = watcherOf(disposer, owner);
    const wrapped = Object.hasOwn(owner, key) ? Reflect.defineProperty(owner, key, { value }) : hide(owner, key, value);
    // A method that was watched before is still noticed inside whatever has wrapped or bound it since.
    const noticed = late ? key in prototype : wrapped || watchers.has(Reflect.get(prototype, key) as object);
    if (noticed || warned.has(prototype)) continue;
    // Too late for this one, but not for the instances to come.
    watchClass(prototype);
    warned.add(prototype);
    console.warn(
      `The bus can miss a call of ${classNameOf(owner)}'s ${String(key)}, which is ` +
        `${wrapped ? 'set after it subscribes' : 'read-only'}: make it a method, or call bus.unregister(this) in it.`,
    );
  }
}
