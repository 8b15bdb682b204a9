// Turns the application's values into short texts. A value may be huge, circular or hostile to being read.
import { propertyOf } from '../internal/thrown.js';
import { classNameOf, isObject } from '../internal/values.js';
import { formatCount } from './format.js';

export const NAME_LENGTH = 200;
export const PAYLOAD_LENGTH = 2000;
const ITEMS = 30;
const DEPTH = 5;
const LINE_LENGTH = 72;
const UNREADABLE = '[unreadable]';

/** The start of a text, as a copy: a slice would keep the whole of the original in memory. */
export function cut(text: string, length: number): string {
  return JSON.parse(JSON.stringify(text.length > length ? `${text.slice(0, length)}…` : text)) as string;
}

/** Both ends of a text. A database's error ends with its reason, after the whole statement. */
export function cutMiddle(text: string, length: number): string {
  if (text.length <= length) return cut(text, length);
  const half = length >> 1;
  const gap = ` …[${formatCount(text.length - 2 * half)} characters cut]… `;
  return cut(text.length > length + gap.length ? text.slice(0, half) + gap + text.slice(-half) : text, Infinity);
}

/** A value much as a console shows it. It calls no getter and no `toJSON`, which could change the application. */
export function describeValue(root: unknown, length = PAYLOAD_LENGTH, stringLength = NAME_LENGTH): string {
  const path: object[] = [];
  let room = length;

  function spend(text: string): string {
    room -= text.length + 2;
    return text;
  }

  function describe(value: unknown): string {
    if (typeof value === 'string') return spend(JSON.stringify(cut(value, stringLength)));
    if (typeof value === 'function') return spend('[function]');
    if (typeof value === 'bigint') return spend(`${value}n`);
    if (!isObject(value)) return spend(String(value));
    if (path.includes(value)) return spend('[circular]');
    path.push(value);
    try {
      return describeObject(value);
    } catch {
      return spend(UNREADABLE);
    } finally {
      path.pop();
    }
  }

  function describeObject(value: object): string {
    const name = classNameOf(value);
    // By tag, since `instanceof` fails for a value of another realm.
    const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
    if (tag === 'Date') return spend((value as Date).toJSON() ?? 'Invalid Date');
    if (tag === 'RegExp' || tag === 'URL') return describe((value as RegExp | URL).toString());
    if (tag === 'Error') return spend(cutMiddle(messageOf(value), stringLength));
    if (ArrayBuffer.isView(value) || tag.endsWith('ArrayBuffer')) {
      return spend(`${name}(${(value as ArrayBuffer).byteLength} bytes)`);
    }
    if (Array.isArray(value)) return list('[', ']', value.keys(), value.length, (index) => field(value, index));
    if (tag === 'Set') return list('Set {', '}', value as Set<unknown>, (value as Set<unknown>).size, describe);
    if (tag === 'Map') {
      const map = value as Map<unknown, unknown>;
      return list('Map {', '}', map, map.size, ([key, item]) => `${describe(key)} => ${describe(item)}`);
    }
    const keys = Object.keys(value);
    const open = name === 'Object' || !Object.getPrototypeOf(value) ? '{' : `${name} {`;
    return list(open, '}', keys, keys.length, (key) => `${spend(cut(key, NAME_LENGTH))}: ${field(value, key)}`);
  }

  function field(object: object, key: string | number): string {
    const property = Object.getOwnPropertyDescriptor(object, key);
    return property?.get ? spend('[getter]') : describe(property?.value);
  }

  function list<T>(open: string, close: string, items: Iterable<T>, size: number, show: (item: T) => string): string {
    spend(open);
    const parts: string[] = [];
    for (const item of items) {
      if (parts.length === ITEMS || room <= 0 || path.length > DEPTH) break;
      parts.push(show(item));
    }
    if (parts.length < size) parts.push(`… ${size - parts.length} more`);
    const line = parts.join(', ');
    if (line.length <= LINE_LENGTH) return line ? `${open} ${line} ${close}` : open + close;
    return `${open}\n  ${parts.join(',\n').replaceAll('\n', '\n  ')}\n${close}`;
  }

  return cut(describe(root), length);
}

/** An error's name and message. */
export function messageOf(error: object): string {
  const [name, message] = [propertyOf(error, 'name'), propertyOf(error, 'message')];
  if (typeof message !== 'string') return UNREADABLE;
  // A subclass that sets no name of its own inherits 'Error'.
  const kind = typeof name === 'string' && name !== 'Error' ? name : classNameOf(error);
  return message ? `${kind}: ${message}` : kind;
}
