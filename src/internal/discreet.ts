// The kernel's checks, for entry points that may be given a connection string by mistake. Errors end up in logs.
import * as messages from '../messages/check-messages.js';
import * as options from '../messages/check-options.js';
import * as values from '../util/values.js';

/** Where credentials may start: in a URL, in `key=value` pairs, in JSON, and in `user:password@host`. */
const SECRETS = /(\/\/|=|":|:(?=.*@)).*/s;
/** Far more than an error shows. It bounds the search. */
const MAX_LENGTH = 2000;

function withoutSecrets(value: unknown): unknown {
  return typeof value === 'string' ? value.slice(0, MAX_LENGTH).replace(SECRETS, '$1…') : value;
}

/** Says what a value is, for an error's text. */
export function show(value: unknown): string {
  return values.show(withoutSecrets(value));
}

/** Throws the error for a wrong argument. */
export function refuse(caller: string, value: unknown, wanted: string): never {
  return values.refuse(caller, withoutSecrets(value), wanted);
}

/** No name has a character at which it would be cut. */
export function checkName(what: string, name: unknown): asserts name is string {
  messages.checkName(what, withoutSecrets(name));
}

/** An option that is `undefined` counts as left out. */
export function checkOptions(caller: string, given: unknown, rules: options.Rules): void {
  if (values.isObject(given)) {
    for (const key in given) {
      const value: unknown = given[key as never];
      if (typeof value === 'string' && Object.hasOwn(rules, key) && rules[key]?.[0](value) === false)
        refuse(`The option "${key}" of ${caller}`, value, rules[key][1]);
    }
  }
  options.checkOptions(caller, withoutSecrets(given), rules);
}
