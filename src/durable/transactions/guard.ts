export type Method = (...args: unknown[]) => unknown;

export const afterEnd = (what: string): Error =>
  new Error(`${what} was called on a transaction that has ended: await all of its work inside the transaction.`);

/**
 * A connection that throws once its transaction has ended. A driver would run the statement in silence: by itself, or
 * inside whichever transaction has the connection by then. `overrides` gets a method, and gives what takes its place.
 */
export function guard<T>(
  connection: T,
  state: { readonly isOpen: boolean },
  overrides?: ReadonlyMap<PropertyKey, (method: Method) => Method>,
): T {
  const proxy: T = new Proxy(connection as object, {
    get(target, key) {
      const value: unknown = Reflect.get(target, key);
      if (typeof value !== 'function' || key === 'constructor') return value;
      return (...args: unknown[]): unknown => {
        if (!state.isOpen) throw afterEnd(`${String(key)}()`);
        const method = value.bind(target) as Method;
        const result = (overrides?.get(key)?.(method) ?? method)(...args);
        return result === target ? proxy : result;
      };
    },
    set: (target, key, value) => Reflect.set(target, key, value),
  }) as T;
  return proxy;
}

/** Stands for a connection that cannot be given: it throws as soon as it is used. */
export function unusable<T>(error: () => Error): T {
  return new Proxy(
    {},
    {
      get(_, key) {
        // Promises and loggers look for these on any object.
        if (key === 'then' || typeof key === 'symbol') return undefined;
        throw error();
      },
    },
  ) as T;
}
