/** Which copy of this package made or decorated an object. All copies share the table, and nothing is put on the object. */
function makers(): WeakMap<object, unknown> {
  const shared = globalThis as Record<symbol, WeakMap<object, unknown> | undefined>;
  return (shared[Symbol.for('tsyringe-event-aggregator.makers')] ??= new WeakMap());
}

export const TWO_COPIES =
  'two copies of tsyringe-event-aggregator are loaded: find them with `npm ls tsyringe-event-aggregator`, and keep one.';

export function twoCopies(what: string): TypeError {
  return new TypeError(`${what} belongs to another copy, since ${TWO_COPIES}`);
}

/** Notes an object as this copy's, unless it is another's. */
export function claim(object: object): void {
  if (!makers().has(object)) makers().set(object, makers);
}

export function isClaimed(object: object): boolean {
  return makers().get(object) === makers;
}

export function isForeign(object: object): boolean {
  return makers().has(object) && !isClaimed(object);
}
