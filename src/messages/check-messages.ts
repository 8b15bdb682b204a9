import { classNameOf, isClass, prototypeOf, refuse, show } from '../util/values.js';
import { checkOptions, type Rules } from './check-options.js';
import type { SubscribeOptions } from './handler-options.js';
import { type Kind, type MessageType, typeOfClass } from './message-type.js';

/** What a method accepts: one kind, or `listener` for all that `subscribe` takes. */
export type Accepted = Kind | 'listener';

const ADVICE = {
  event: 'an event: send it with publish(), and use @Subscribe or subscribe()',
  notice: 'a notice: use @Subscribe or subscribe()',
  command: 'a command: send it with request(), and use @Handle or handle()',
  survey: 'a survey: send it with collect(), and use @Subscribe or subscribe()',
};

function checkKind(caller: string, name: string, kind: Kind, accepted?: Accepted): void {
  const fits = accepted === 'listener' ? kind !== 'command' : (kind === 'notice' ? 'event' : kind) === accepted;
  if (accepted && !fits) throw new TypeError(`${caller} got ${name}, which is ${ADVICE[kind]}.`);
}

/** Names become parts of subjects, so none may hold a wildcard, a space or an empty word. */
export function checkName(what: string, name: unknown): asserts name is string {
  if (typeof name === 'string' && /^[\w-]+(\.[\w-]+)*$/.test(name)) return;
  throw new TypeError(`${what} is ${show(name)}: use words of letters, digits, "-" and "_", joined by dots.`);
}

export function checkFunction(caller: string, value: unknown): void {
  if (typeof value !== 'function') refuse(caller, value, 'a function');
}

/** The prototype of what should be a message, which {@link checkType} has yet to judge. */
export function prototypeOfMessage(message: unknown): object | null {
  return typeof message === 'object' && message !== null ? prototypeOf(message) : null;
}

export function checkType(caller: string, message: object, { kind, sendable }: MessageType, accepted: Kind): void {
  if (!sendable) refuse(caller, message, 'an instance of a message class, as in new OrderPlaced()');
  if (kind !== accepted) checkKind(caller, classNameOf(message), kind, accepted);
}

export function checkClass(caller: string, given: unknown, accepted?: Accepted): MessageType {
  if (!isClass(given)) {
    refuse(caller, given, `a message class${given === undefined ? ', and look for an import cycle' : ''}`);
  }
  const type = typeOfClass(given);
  checkKind(caller, type.name, type.kind, accepted);
  return type;
}

/** Checks the class, or for a subscriber the list of classes, and the options that a handler is given. */
export function checkHandler(
  caller: string,
  given: unknown,
  accepted: Accepted,
  options: SubscribeOptions | undefined,
  rules: Rules,
): MessageType[] {
  const classes: unknown[] = accepted === 'listener' && Array.isArray(given) ? [...new Set(given)] : [given];
  if (!classes.length) throw new TypeError(`${caller} got an empty list: name at least one message class.`);
  const types = classes.map((each) => checkClass(caller, each, accepted));
  if (options?.debounceMs !== undefined && types.some(({ kind }) => kind === 'command' || kind === 'survey')) {
    throw new TypeError(`${caller} has debounceMs, which gives the sender no reply: use \`latest\`, or an event.`);
  }
  checkOptions(caller, options, rules);
  // Without those whose base class is listed too, a message matches one at most.
  return types.filter(({ lineage }) => !lineage.some((each, at) => at && types.includes(each)));
}
