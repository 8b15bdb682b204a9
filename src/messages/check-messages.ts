import { classNameOf, isRoot, type Kind, kindOf, type MessageClass, nameOf, prototypeOf } from './kinds.js';

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

export function isClass(value: unknown): value is MessageClass {
  return typeof value === 'function' && isObject(value.prototype);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

function isPlain(value: object): boolean {
  const prototype = prototypeOf(value);
  return !prototype || isRoot(prototype);
}

/** Says what a value is, for an error's text. */
export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, 40));
  if (typeof value === 'function') return isClass(value) && value.name ? `the class ${value.name}` : 'a function';
  if (!isObject(value)) return String(value);
  return isPlain(value) ? 'a plain object' : `an instance of ${classNameOf(value)}`;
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

export function checkFunction(caller: string, value: unknown): void {
  if (typeof value !== 'function') refuse(caller, value, 'a function');
}

/** What a method accepts: one kind, or `listener` for all that `subscribe` takes. */
export type Accepted = Kind | 'listener';

const ADVICE = {
  event: 'an event: send it with publish(), and use @Subscribe or subscribe()',
  notice: 'a notice: use @Subscribe or subscribe()',
  command: 'a command: send it with request(), and use @Handle or handle()',
  survey: 'a survey: send it with collect(), and use @Subscribe or subscribe()',
};

function checkKind(caller: string, prototype: object, accepted?: Accepted): void {
  const kind = kindOf(prototype);
  const fits = accepted === 'listener' ? kind !== 'command' : (kind === 'notice' ? 'event' : kind) === accepted;
  if (accepted && !fits) throw new TypeError(`${caller} got ${nameOf(prototype)}, which is ${ADVICE[kind]}.`);
}

export function isMessagePrototype(prototype: object | null): boolean {
  // A list of events and a forgotten `await` are instances of classes too, but never what the sender meant.
  return !!prototype && !isRoot(prototype) && !/^(Array|Promise)$/.test(nameOf(prototype));
}

export function checkMessage(caller: string, message: unknown, accepted: Accepted): void {
  if (typeof message !== 'object' || !message || !isMessagePrototype(prototypeOf(message))) {
    refuse(caller, message, 'an instance of a message class, as in new OrderPlaced()');
  }
  checkKind(caller, prototypeOf(message)!, accepted);
}

export function checkClass(caller: string, type: unknown, accepted?: Accepted): asserts type is MessageClass {
  if (!isClass(type)) {
    refuse(caller, type, `a message class${type === undefined ? ', and look for an import cycle' : ''}`);
  }
  checkKind(caller, type.prototype as object, accepted);
}
