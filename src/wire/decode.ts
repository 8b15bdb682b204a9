import type { SchemaResult } from '../index.js';
import { show } from '../internal/checks.js';
import { declarationOf } from '../internal/messages.js';
import { isThenable } from '../internal/values.js';
import { BYTE_TYPES, fromBase64, isBase64 } from './bytes.js';
import type { Catalog, Known } from './catalog.js';
import { ERROR_TYPES, isPlain, type Key, type Note, showPath } from './notes.js';
import { schemaError } from './schema.js';

type Attachments = readonly ArrayBuffer[];

const NUMBERS = ['NaN', 'Infinity', '-Infinity', '-0'];
const LIE = Symbol('the value is not what its note says');

/** For each tag, what its JSON value stands for. */
const REVIVERS = new Map<string, (data: unknown, attachments?: Attachments) => unknown>([
  ['undefined', (data) => (data === undefined || data === null ? undefined : LIE)],
  ['number', (data) => (NUMBERS.includes(data as string) ? Number(data) : LIE)],
  ['bigint', (data) => (typeof data === 'string' && /^-?\d+$/.test(data) ? BigInt(data) : LIE)],
  [
    'Date',
    (data) =>
      data === null ? new Date(NaN) : typeof data === 'string' && !isNaN(Date.parse(data)) ? new Date(data) : LIE,
  ],
  ['Set', (data) => (Array.isArray(data) ? new Set(data) : LIE)],
  [
    'Map',
    (data) =>
      Array.isArray(data) && data.every((pair) => Array.isArray(pair) && pair.length === 2)
        ? new Map(data as [unknown, unknown][])
        : LIE,
  ],
  ['Error', reviveError],
]);
for (const [tag, { size, view }] of BYTE_TYPES) {
  REVIVERS.set(tag, (data, attachments) => {
    const buffer =
      typeof data === 'number' ? attachments?.[data] : isBase64(data) ? fromBase64(data).buffer : undefined;
    return buffer && buffer.byteLength % size === 0 ? view(buffer) : LIE;
  });
}

function reviveError(data: unknown): unknown {
  if (!isPlain(data) || typeof data.name !== 'string' || typeof data.message !== 'string') return LIE;
  const { name, message, cause, ...fields } = data;
  const error = new (ERROR_TYPES.get(name) ?? Error)(message, 'cause' in data ? { cause } : undefined);
  return Object.assign(error, error.name === name ? {} : { name }, fields);
}

/** Whether a path may go through this key. Only JSON's own containers qualify, so no note reaches a prototype. */
function canEnter(holder: unknown, key: Key): holder is Record<Key, unknown> {
  if (Array.isArray(holder)) return typeof key === 'number' && Object.hasOwn(holder, key);
  return isPlain(holder) && typeof key === 'string' && key !== '__proto__';
}

const ownValue = (holder: Record<Key, unknown>, key: Key): unknown =>
  Object.hasOwn(holder, key) ? holder[key] : undefined;

/** Applies the notes to freshly parsed data. It gives a promise only if a schema does. */
export function applyNotes(
  catalog: Catalog,
  data: unknown,
  notes: readonly Note[],
  attachments?: Attachments,
  keepsFields = false,
): { value: unknown } | Promise<{ value: unknown }> {
  const root = { value: data };
  if (!notes.length) return root;
  refuseRepeats(notes);
  const pending = notes.values();
  const proceed = (): typeof root | Promise<typeof root> => {
    for (let next; !(next = pending.next()).done;) {
      const applied = applyNote(catalog, root, next.value, attachments, keepsFields);
      if (applied) return applied.then(proceed);
    }
    return root;
  };
  return proceed();
}

/** An instance may pass its schema again, so repeats could have a large value checked thousands of times. */
function refuseRepeats(notes: readonly Note[]): void {
  if (notes.length < 2) return;
  const classes = notes.filter(([, tag]) => tag.startsWith('@')).map((note) => JSON.stringify(note));
  if (new Set(classes).size < classes.length) throw new TypeError('A type note is repeated: give each once.');
}

function applyNote(
  catalog: Catalog,
  root: { value: unknown },
  [path, tag]: Note,
  attachments: Attachments | undefined,
  keepsFields: boolean,
): Promise<void> | undefined {
  const lie = (): TypeError =>
    new TypeError(`A type note says that ${showPath('data', path)} is ${show(tag)}, and it is not.`);
  let holder: Record<Key, unknown> = root;
  let key: Key = 'value';
  for (const next of path) {
    const inner = ownValue(holder, key);
    if (!canEnter(inner, next)) throw lie();
    [holder, key] = [inner, next];
  }
  const store = (value: unknown): void => {
    if (value === LIE) throw lie();
    Object.defineProperty(holder, key, { value, writable: true, enumerable: true, configurable: true });
  };

  const known = tag.startsWith('@') ? catalog.named(tag.slice(1)) : undefined;
  const revive = REVIVERS.get(tag);
  if (!known && !revive)
    throw new TypeError(`${showPath('data', path)} is of the unknown type ${show(tag)}: list its class in \`types\`.`);
  if (!known) return void store(revive!(ownValue(holder, key), attachments));
  const made = instantiate(known, ownValue(holder, key), keepsFields);
  return made instanceof Promise ? made.then(({ value }) => store(value)) : void store(made.value);
}

/**
 * Makes an instance from its data: schema first, then `fromJSON`. Boxed, since an instance may have a `then`. With
 * `keepsFields` it also gets the fields that its schema strips.
 */
export function instantiate(
  known: Known,
  data: unknown,
  keepsFields = false,
): { value: object } | Promise<{ value: object }> {
  if (!known.schema) return { value: build(known, data) };
  const finish = (result: SchemaResult): { value: object } => {
    if (result.issues) throw schemaError(known.type.name, result.issues);
    return { value: build(known, keepsFields ? withStripped(result.value, data) : result.value) };
  };
  const result = known.schema['~standard'].validate(data);
  return isThenable(result) ? Promise.resolve(result).then(finish) : finish(result);
}

/** A schema's output, with whatever its input had beside that, at any depth. */
function withStripped(output: unknown, input: unknown): unknown {
  if (output === input) return output;
  if (Array.isArray(output) && Array.isArray(input) && output.length === input.length)
    return output.map((item, at) => withStripped(item, input[at]));
  if (output instanceof Map && input instanceof Map)
    return new Map([...output].map(([key, item]) => [key, withStripped(item, input.get(key))]));
  if (output instanceof Set && input instanceof Set) return new Set(withStripped([...output], [...input]) as unknown[]);
  if (!isPlain(output) || typeof input !== 'object' || !input) return output;
  // The schema has checked an instance of a message class as if it were plain data.
  if (!isPlain(input)) return declarationOf(input.constructor) ? input : output;
  const checked = Object.entries(output).map(([key, item]) => [key, withStripped(item, ownValue(input, key))]);
  return { ...input, ...Object.fromEntries(checked) } as unknown;
}

function build({ type, isError, members }: Known, data: unknown): object {
  if (typeof type.fromJSON === 'function') {
    const made = type.fromJSON(data);
    if (typeof made === 'object' && made && Object.getPrototypeOf(made) === type.prototype) return made;
    throw new TypeError(`${type.name}.fromJSON() returned ${show(made)}: return an instance of ${type.name}.`);
  }
  // A schema may make the instance itself.
  if (typeof data === 'object' && data && Object.getPrototypeOf(data) === type.prototype) return data;
  if (!isPlain(data)) throw new TypeError(`The data of ${type.name} is ${show(data)}: it must be an object.`);

  // Neither runs the class's constructor. The first gives a real error, with a stack of this side.
  const instance = (isError ? Reflect.construct(Error, [], type) : Object.create(type.prototype as object)) as Record<
    string,
    unknown
  >;
  for (const key of Object.keys(data)) {
    const member = members.get(key);
    if (key === '__proto__' || member?.value)
      throw new TypeError(`The data of ${type.name} has the key "${key}", which would hide a member.`);
    if (isError && (key === 'message' || key === 'stack')) {
      if (key === 'message')
        Object.defineProperty(instance, key, { value: String(data[key]), writable: true, configurable: true });
    } else if (!member || member.set) {
      // What a getter alone gives is worked out from the other fields.
      instance[key] = data[key];
    }
  }
  return instance;
}
