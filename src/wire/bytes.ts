// Buffers and their views. They cross as Base64, or between threads as attachments beside the text.
import type { Key, Note } from './notes.js';

interface ByteType {
  /** The bytes of one element. */
  readonly size: number;
  readonly view: (buffer: ArrayBuffer) => object;
}

const TYPED_ARRAYS: { readonly name: string; readonly BYTES_PER_ELEMENT: number; new (buffer: ArrayBuffer): object }[] =
  [
    Int8Array,
    Uint8Array,
    Uint8ClampedArray,
    Int16Array,
    Uint16Array,
    Int32Array,
    Uint32Array,
    Float32Array,
    Float64Array,
    BigInt64Array,
    BigUint64Array,
  ];
// Only newer engines have it.
const { Float16Array } = globalThis as { Float16Array?: (typeof TYPED_ARRAYS)[number] };

/** By the tag of their note, which is their class's name. */
export const BYTE_TYPES = new Map<string, ByteType>([
  ...TYPED_ARRAYS.concat(Float16Array ?? []).map((type): [string, ByteType] => [
    type.name,
    { size: type.BYTES_PER_ELEMENT, view: (buffer) => new type(buffer) },
  ]),
  ['ArrayBuffer', { size: 1, view: (buffer) => buffer }],
  ['DataView', { size: 1, view: (buffer) => new DataView(buffer) }],
  // Browsers have none.
  ['Buffer', { size: 1, view: (buffer) => globalThis.Buffer?.from(buffer) ?? new Uint8Array(buffer) }],
]);

/** The bytes that a view shows, and not the rest of its buffer, which may be a pool of other data. */
export function bytesOf(value: ArrayBuffer | ArrayBufferView): Uint8Array {
  return ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);
}

export function sizeOf(attachments: readonly ArrayBuffer[] | undefined): number {
  return attachments?.reduce((sum, { byteLength }) => sum + byteLength, 0) ?? 0;
}

export function toBase64(bytes: Uint8Array): string {
  let text = '';
  // In pieces, since each byte is an argument.
  for (let at = 0; at < bytes.length; at += 8192) text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return btoa(text);
}

export function isBase64(data: unknown): data is string {
  return typeof data === 'string' && /^[A-Za-z\d+/]*={0,2}$/.test(data) && data.length % 4 !== 1;
}

export function fromBase64(data: string): Uint8Array<ArrayBuffer> {
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

/** Puts the attachments of a payload that a link wrote into its text, for a receiver that takes none. */
export function inlineAttachments(payload: string, attachments: readonly ArrayBuffer[]): string {
  type Holder = Record<Key, unknown>;
  const event = JSON.parse(payload) as Holder;
  for (const [path, tag] of JSON.parse(event.bustypes as string) as Note[]) {
    if (!BYTE_TYPES.has(tag)) continue;
    const keys = ['data', ...path];
    const last = keys.pop()!;
    const holder = keys.reduce((outer: Holder, key) => outer[key] as Holder, event);
    holder[last] = toBase64(new Uint8Array(attachments[holder[last] as number]));
  }
  return JSON.stringify(event);
}
