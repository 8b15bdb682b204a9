export const prototypeOf = Object.getPrototypeOf as (value: unknown) => object | null;

export function ignore(): void {}

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type -- abstract classes and private constructors too
export function isClass(value: unknown): value is Function & { prototype: object } {
  return typeof value === 'function' && isObject(value.prototype);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** The value of an own data property. It runs no getter, and no `get` trap of a proxy. */
export function ownValue(object: object, key: PropertyKey): unknown {
  return Reflect.getOwnPropertyDescriptor(object, key)?.value;
}

/** Adds a property that no loop, copy or comparison sees. Says whether it could: not on a frozen object. */
export function hide(object: object, key: PropertyKey, value: unknown): boolean {
  return Reflect.defineProperty(object, key, { value, configurable: true, writable: true });
}

/** The map's value for the key, made if there is none. */
export function ensure<K, V>(
  map: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  make: () => NoInfer<V>,
): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

/** Whether this is the prototype of `Object`, in any realm. */
export function isRoot(prototype: object): boolean {
  return prototypeOf(prototype) === null && nameOf(prototype) === 'Object';
}

/** The prototype and those of its base classes, nearest first, without that of `Object`. */
export function chainOf(prototype: object | null): object[] {
  const chain = [];
  for (; prototype && !isRoot(prototype); prototype = prototypeOf(prototype)) chain.push(prototype);
  return chain;
}

/** The name of the class that has this prototype. */
export function nameOf(prototype: object | null): string {
  return prototype?.constructor?.name || 'an anonymous class';
}

/** By the prototype, since a message may have a field named `constructor`. */
export function classNameOf(instance: object): string {
  return nameOf(prototypeOf(instance));
}

/** Says what a value is, for an error's text. */
export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, 40));
  if (typeof value === 'function') return isClass(value) && value.name ? `the class ${value.name}` : 'a function';
  if (!isObject(value)) return String(value);
  return chainOf(prototypeOf(value)).length ? `an instance of ${classNameOf(value)}` : 'a plain object';
}

/** The text of whatever was thrown. */
export function textOf(error: unknown): string {
  const text = (error as Error | undefined)?.message;
  return typeof text === 'string' ? text : show(error);
}

/** Throws the error for a wrong argument. */
export function refuse(caller: string, value: unknown, wanted: string): never {
  throw new TypeError(`${caller} got ${show(value)}: pass ${wanted}.`);
}
