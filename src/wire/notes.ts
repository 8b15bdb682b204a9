export type Key = string | number;

/** Says what the JSON value at a path of `data` stands for: a tag, or `@` and a class's name. Inner values come first. */
export type Note = readonly [path: readonly Key[], tag: string];

/** The errors that cross without being listed. */
export const ERROR_TYPES = new Map<string, ErrorConstructor>(
  [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((type) => [type.name, type]),
);

/** Whether it is an object literal or has no prototype, in any realm. */
export function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  return (
    !prototype ||
    prototype === Object.prototype ||
    (!Object.getPrototypeOf(prototype) && prototype.constructor?.name === 'Object')
  );
}

/** A path as code would write it, such as `Order.lines[2].price`. */
export function showPath(root: string, path: readonly Key[]): string {
  return root + path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${key.slice(0, 40)}`)).join('');
}
