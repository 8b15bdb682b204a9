import { BYTE_TYPES, bytesOf, toBase64 } from './bytes.js';
import type { Catalog, Known } from './catalog.js';
import { MAX_BYTES, MAX_DEPTH, tooLarge } from './limits.js';
import { ERROR_TYPES, isPlain, type Key, type Note, showPath } from './notes.js';

export interface Encoded {
  readonly data: unknown;
  readonly notes: readonly Note[];
  /** Bytes that travel beside the text. `data` has the index of each. */
  readonly attachments?: readonly ArrayBuffer[];
}

/** What a link can carry. */
export interface Carriage {
  readonly maxBytes: number;
  readonly takesAttachments?: boolean;
}

const TEXT: Carriage = { maxBytes: MAX_BYTES };

/** A copy takes many times the memory of its text. So past this size, the whole is measured before more is copied. */
const MEASURE_FROM = 128 * 1024;

/** The fewest bytes that a string takes in JSON, escapes included. */
function sizeInJson(text: string): number {
  let size = text.length + 2;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > 0x7f) size += code > 0x7ff && (code < 0xd800 || code > 0xdfff) ? 2 : 1;
    else if (code < 0x20) size += code >= 8 && code <= 13 && code !== 11 ? 1 : 5;
  }
  return size;
}

/** Turns a value into plain JSON, and notes what that cannot say. */
class Encoder {
  private readonly notes: Note[] = [];
  private readonly path: Key[] = [];
  private readonly enclosing: object[] = [];
  private attachments: ArrayBuffer[] | undefined;
  /** Never more than the size of the text so far. */
  private size = 0;
  private isMeasured: boolean;

  constructor(
    private readonly catalog: Catalog,
    private readonly carriage: Carriage,
    private readonly rootName: string,
    private readonly root: unknown,
    private readonly rootType: Known | undefined,
    /** Whether it only adds up the size, and keeps nothing. */
    private readonly isMeasuring = false,
  ) {
    this.isMeasured = isMeasuring;
  }

  encode(): Encoded {
    const { root, rootType } = this;
    if (rootType) this.enclosing.push(root as object);
    const data = rootType ? this.instance(root as object, rootType) : this.value(root);
    return { data, notes: this.notes, attachments: this.attachments };
  }

  private add(bytes: number): void {
    const { catalog, carriage, rootName, root, rootType } = this;
    if ((this.size += bytes) > carriage.maxBytes) throw tooLarge(rootName, carriage.maxBytes);
    if (this.size < MEASURE_FROM || this.isMeasured) return;
    this.isMeasured = true;
    new Encoder(catalog, carriage, rootName, root, rootType, true).encode();
  }

  private text(text: string): string {
    this.add(this.isMeasuring ? sizeInJson(text) : text.length + 2);
    return text;
  }

  private value(value: unknown): unknown {
    switch (typeof value) {
      case 'string':
        return this.text(value);
      case 'boolean':
        this.add(4);
        return value;
      case 'number':
        this.add(this.isMeasuring ? String(value).length : 1);
        if (Object.is(value, -0)) return this.note('number', '-0');
        return Number.isFinite(value) ? value : this.note('number', String(value));
      case 'bigint':
        return this.note('bigint', this.text(String(value)));
      case 'undefined':
        return this.note('undefined', undefined);
      case 'object':
        this.add(value ? 1 : 4);
        return value && this.object(value);
      default:
        return this.refuse(`is a ${typeof value}: leave it out, or give its class a toJSON()`);
    }
  }

  /** The data of an instance, without a note of its class. */
  private instance(value: object, known: Known): unknown {
    const { toJSON } = value as { toJSON?: () => unknown };
    const own = typeof toJSON === 'function' ? toJSON.call(value) : value;
    if (own !== value) return this.value(own);
    const fields = this.fields(value, known);
    if (!known.isError) return fields;
    const { name, message } = value as Error;
    if (!('message' in fields)) this.text(String(message));
    return { ...fields, name, message };
  }

  private object(value: object): unknown {
    if (this.enclosing.includes(value)) this.refuse('refers to an object that contains it: break the cycle');
    this.enclosing.push(value);
    const data = this.contents(value);
    this.enclosing.pop();
    return data;
  }

  private contents(value: object): unknown {
    const prototype = Object.getPrototypeOf(value) as object;
    if (prototype === Array.prototype) return this.items(value as unknown[]);
    if (isPlain(value)) return this.fields(value);
    const known = this.catalog.of(value);
    if (known) return this.note(`@${known.name}`, this.instance(value, known));
    // By name and tag, since the value may be of another realm. A subclass would not come back as itself.
    const name = prototype.constructor?.name;
    const tag = Object.prototype.toString.call(value).slice(8, -1);
    if (tag === 'Error' && ERROR_TYPES.has(name)) return this.note(tag, this.error(value as Error));
    if (name === tag || (name === 'Buffer' && tag === 'Uint8Array')) {
      if (name === 'Array') return this.items(value as unknown[]);
      if (name === 'Map' || name === 'Set') return this.note(name, this.entries(value as Set<unknown>));
      if (name === 'Date') return this.note(name, this.value((value as Date).toJSON()));
      if (BYTE_TYPES.has(name)) return this.note(name, this.bytes(bytesOf(value as ArrayBuffer)));
    }
    return this.refuse(
      `is an instance of ${name}: send plain data in its place, or give the class a @Message name and list it in \`types\``,
    );
  }

  private error(error: Error): unknown {
    const fields = { ...error, name: String(error.name), message: String(error.message) };
    delete fields.stack;
    return this.fields('cause' in error ? { ...fields, cause: error.cause } : fields);
  }

  private bytes(bytes: Uint8Array): unknown {
    const { takesAttachments } = this.carriage;
    this.add(takesAttachments ? bytes.length : Math.ceil(bytes.length / 3) * 4);
    if (this.isMeasuring) return undefined;
    // A copy, since the sender may change its own, and a port takes this one away.
    return takesAttachments ? (this.attachments ??= []).push(bytes.slice().buffer) - 1 : toBase64(bytes);
  }

  private items(values: readonly unknown[]): unknown[] {
    this.checkDepth();
    const { length } = values;
    this.add(length);
    // Not `map`, which skips holes, nor `Array.from`, which is several times slower.
    const data = [];
    for (let at = 0; at < length; at++) {
      const item = this.at(at, values[at]);
      if (!this.isMeasuring) data.push(item);
    }
    return data;
  }

  private entries(values: Set<unknown>): unknown[] {
    this.checkDepth();
    this.add(values.size);
    const data = [];
    let at = 0;
    for (const value of values) {
      const item = this.at(at++, value);
      if (!this.isMeasuring) data.push(item);
    }
    return data;
  }

  private fields(value: object, known?: Known): Record<string, unknown> {
    this.checkDepth();
    for (const key of Object.getOwnPropertySymbols(value)) {
      if (Object.prototype.propertyIsEnumerable.call(value, key)) this.refuse('has a symbol as a key: use a string');
    }
    const data: Record<string, unknown> = {};
    for (const key of Object.keys(value)) {
      if (key === '__proto__' || known?.members.has(key))
        this.refuse(`has a field named ${key}, which hides a member: rename it`);
      if (known?.isError && key === 'stack') continue;
      const field = (value as Record<string, unknown>)[key];
      if (field !== undefined) this.text(key);
      data[key] = this.at(key, field);
    }
    return data;
  }

  private at(key: Key, value: unknown): unknown {
    this.path.push(key);
    const data = this.value(value);
    this.path.pop();
    return data;
  }

  private note(tag: string, data: unknown): unknown {
    this.add(this.path.reduce((size: number, key) => size + String(key).length + 1, tag.length + 8));
    if (!this.isMeasuring) this.notes.push([[...this.path], tag]);
    return data;
  }

  private checkDepth(): void {
    if (this.path.length >= MAX_DEPTH) this.refuse(`is more than ${MAX_DEPTH} levels deep: flatten it`);
  }

  private refuse(problem: string): never {
    throw new TypeError(`${showPath(this.rootName, this.path)} cannot cross, since it ${problem}.`);
  }
}

/** The envelope's `type` says what class a message is, so that needs no note. */
export function encodeMessage(catalog: Catalog, message: object, known: Known, carriage = TEXT): Encoded {
  return new Encoder(catalog, carriage, known.type.name, message, known).encode();
}

/** `root` names the value in an error. */
export function encodeValue(catalog: Catalog, value: unknown, root: string, carriage = TEXT): Encoded {
  return new Encoder(catalog, carriage, root, value, undefined).encode();
}
