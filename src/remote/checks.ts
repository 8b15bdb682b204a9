import { type Rule, show } from '../internal.js';

const NAME = /^[\w-]+(\.[\w-]+)*$/;

/** The longest delay that a timer takes. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/** Names become parts of subjects, so none may hold a wildcard, a space or an empty word. */
export function checkName(what: string, name: unknown): asserts name is string {
  if (typeof name === 'string' && NAME.test(name)) return;
  throw new TypeError(`${what} is ${show(name)}: use words of letters, digits, "-" and "_", joined by dots.`);
}

export function wholeNumber(min: number, max: number): Rule {
  return [
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
    `a whole number from ${min} to ${max}`,
  ];
}
