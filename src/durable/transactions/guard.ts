/**
 * A connection that throws once its transaction has ended. A driver would run the statement in silence: by itself, or
 * inside whichever transaction has the connection by then.
 */
export function guard<T>(connection: T, isOpen: () => boolean): T {
  const proxy: T = new Proxy(connection as object, {
    get(target, key) {
      const value: unknown = Reflect.get(target, key);
      if (typeof value !== 'function' || key === 'constructor') return value;
      return (...args: unknown[]): unknown => {
        if (!isOpen()) {
          throw new Error(
            `${String(key)}() was called on a transaction that has ended: await all of its work inside the transaction.`,
          );
        }
        if (key === 'release')
          throw new Error('The outbox releases the connection of its transaction: do not call release().');
        const result: unknown = value.apply(target, args);
        if (result === target) return proxy;
        // A statement of SQLite runs without going through its database.
        return key === 'prepare' ? guard(result, isOpen) : result;
      };
    },
    set: (target, key, value) => Reflect.set(target, key, value),
  }) as T;
  return proxy;
}
