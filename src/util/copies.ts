/** Marks what this package made or decorated. All copies of it share the key, and each has a value of its own. */
export const COPY = /* @__PURE__ */ Symbol.for('tsyringe-event-aggregator');
export const THIS_COPY = /* @__PURE__ */ Symbol();

export const TWO_COPIES =
  'two copies of tsyringe-event-aggregator are loaded: find them with `npm ls tsyringe-event-aggregator`, and keep one.';

export function twoCopies(what: string): TypeError {
  return new TypeError(`${what} belongs to another copy, since ${TWO_COPIES}`);
}

/** Whether a value that was read under {@link COPY} is another copy's. */
export function isForeign(mark: unknown): boolean {
  return typeof mark === 'symbol' && mark !== THIS_COPY;
}
