// Turns what was thrown into text. The error itself is not kept, because its stack refers to the objects whose methods
// were running.
import { propertyOf } from '../internal/thrown.js';
import { ensure, isObject } from '../internal/values.js';
import { cut, cutMiddle, describeValue, messageOf, NAME_LENGTH } from './describe.js';
import type { ErrorPart, ErrorText } from './model.js';

const TITLE_LENGTH = 500;
/** For the messages of an error and all its causes, and as much again for their stacks and for their fields. */
export const ERROR_LENGTH = 40_000;
/** Of a longer chain both ends are kept, since the last cause is often the one that explains the rest. */
const PARTS = 20;
/** A getter may make a new cause each time. */
const FOLLOWED = 1000;
const FIELD_NAMES = 30;
/** What a part shows in other ways. */
const SHOWN = new Set(['name', 'message', 'stack', 'cause']);

const ids = new WeakMap<object, number>();
let lastId = 0;

/** Other `errors` than those of an `AggregateError`, as a validator's, may be the application's data. */
function heldBy(error: unknown): unknown[] {
  const errors = propertyOf(error, 'errors');
  const length = Math.min(Number(propertyOf(errors, 'length')) || 0, FOLLOWED);
  return Array.from({ length }, (_, at) => propertyOf(errors, String(at))).filter(
    (each) => typeof propertyOf(each, 'stack') === 'string',
  );
}

/** The error and its causes, each followed by its own. */
function chainOf(error: unknown): unknown[] {
  const chain = new Set<unknown>();
  const left = [error];
  while (left.length > 0 && chain.size < FOLLOWED) {
    const each = left.pop();
    if (chain.has(each)) continue;
    chain.add(each);
    left.push(...[propertyOf(each, 'cause'), ...heldBy(each)].filter((cause) => cause !== undefined).reverse());
  }
  return [...chain];
}

const hasMessage = (error: unknown): boolean => typeof propertyOf(error, 'message') === 'string';

function textOf(error: unknown): string {
  if (typeof error === 'string') return error;
  return hasMessage(error) ? messageOf(error as object) : describeValue(error);
}

/** The frames alone. V8 puts the message first; other engines do not. */
function framesOf(error: unknown): string {
  const stack = propertyOf(error, 'stack');
  if (typeof stack !== 'string') return '';
  const message = propertyOf(error, 'message');
  const from = typeof message === 'string' && stack.includes(message) ? stack.indexOf(message) + message.length : 0;
  const first = stack.indexOf('\n    at ', from);
  return first < 0 ? stack : stack.slice(first + 1);
}

/** Its own fields, with no getter called. */
function fieldsOf(error: unknown): PropertyDescriptorMap {
  if (!hasMessage(error)) return {};
  const isAggregate = heldBy(error).length > 0;
  const isShown = (key: string): boolean => SHOWN.has(key) || (isAggregate && (key === 'errors' || key === 'failures'));
  try {
    const all = Object.entries(Object.getOwnPropertyDescriptors(error));
    return Object.fromEntries(
      all.filter(([key, field]) => field.enumerable && !isShown(key) && ('get' in field || field.value !== undefined)),
    );
  } catch {
    // A proxy may refuse to list its keys.
    return {};
  }
}

function describePart(error: unknown, length: number, payloads: boolean): ErrorPart {
  const fields = fieldsOf(error);
  const names = Object.keys(fields);
  const listed = names.slice(0, FIELD_NAMES).map((name) => cut(name, NAME_LENGTH));
  return {
    id: isObject(error) ? ensure(ids, error, () => ++lastId) : 0,
    message: cutMiddle(textOf(error), length),
    stack: cutMiddle(framesOf(error), length),
    fields: names.length > 0 && payloads ? describeValue(Object.create(null, fields), length, length / 2) : undefined,
    hidden: names.length > 0 && !payloads ? listed.join(', ') : undefined,
  };
}

export function titleOf(error: unknown): string {
  // Node gives no message to the AggregateError of a refused connection.
  const named = propertyOf(error, 'message') === '' ? chainOf(error).slice(0, 2) : [error];
  return cutMiddle(named.map(textOf).join(': '), TITLE_LENGTH);
}

/** The fields of an error may hold what a payload does, so without `payloads` only their names are kept. */
export function describeError(error: unknown, payloads: boolean): ErrorText {
  const chain = chainOf(error);
  const omitted = chain.splice(PARTS / 2, Math.max(0, chain.length - PARTS)).length;
  const length = Math.floor(ERROR_LENGTH / chain.length);
  return { title: titleOf(error), parts: chain.map((each) => describePart(each, length, payloads)), omitted };
}

/** Whether this text was made of that very error. */
export function isTextOf(text: ErrorText | undefined, error: unknown): boolean {
  return !!text && (isObject(error) ? ids.get(error) === text.parts[0].id : text.title === titleOf(error));
}
