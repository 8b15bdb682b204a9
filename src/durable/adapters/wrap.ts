// What the adapters share. They import no ORM: they use the client that they are given, whichever copy it comes from.
import { refuse } from '../../internal/checks.js';

type Method = (...args: never[]) => unknown;

const wrappers = new WeakSet<object>();

/** Puts a wrapper around a method of one instance, unless it has one, and gives a function that takes it away. */
export function wrap<K extends string, O extends Record<K, Method>>(
  instance: O,
  key: K,
  make: (original: O[K]) => O[K],
): () => void {
  const original = instance[key];
  if (wrappers.has(original)) return () => {};
  const own = Object.getOwnPropertyDescriptor(instance, key);
  const value = make(original);
  wrappers.add(value);
  Object.defineProperty(instance, key, { value, configurable: true, writable: true, enumerable: !!own?.enumerable });
  return () => {
    // Somebody else's wrapper may lie on top by now.
    if (Object.getOwnPropertyDescriptor(instance, key)?.value !== value) wrappers.delete(value);
    else if (own) Object.defineProperty(instance, key, own);
    else delete instance[key];
  };
}

export const hasMethods = (value: unknown, ...names: string[]): boolean =>
  names.every((name) => typeof (value as Record<string, unknown> | undefined)?.[name] === 'function');

export const isAdapter = (value: unknown): boolean =>
  hasMethods(value, 'transaction', 'query', 'attach') && !!(value as { client?: unknown }).client;

/** Refuses a client that is not of this ORM, and then a version that lacks what the adapter wraps. */
export function checkClient(
  caller: string,
  client: unknown,
  { wanted, isKind, isKnown }: { wanted: string; isKind: boolean; isKnown: () => boolean },
): void {
  if (!isKind) refuse(caller, client, wanted);
  if (isKnown()) return;
  throw new TypeError(
    `${caller} cannot wrap the transactions of this version: use one that docs/transactions.md lists, or write an Adapter.`,
  );
}

export const notPostgres = (caller: string, dialect: unknown): TypeError =>
  new TypeError(
    `${caller} got a client for ${String(dialect)}: it needs one for PostgreSQL, on the outbox's database.`,
  );
