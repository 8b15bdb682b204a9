// The CloudEvent around a message. docs/formats.md describes it, and stored ones must stay readable for good.
import type { Channel } from '../index.js';
import { show } from '../internal/checks.js';
import { fromBase64, isBase64, sizeOf } from './bytes.js';
import type { Encoded } from './encode.js';
import { isDeeperThan, isTooLarge, MAX_BYTES, MAX_DEPTH, showSize, tooLarge } from './limits.js';
import { isPlain, type Note } from './notes.js';
import type { ArrivalDetails } from './transport.js';

const FORMAT = 1;
const MAX_HOPS = 64;

export interface Envelope extends Encoded {
  readonly type: string;
  readonly id: string;
  readonly source: string;
  readonly time?: string;
  readonly subject?: string;
  readonly channel?: Channel;
  readonly metadata?: Readonly<Record<string, string>>;
  /** The sources that it left before this one, oldest first. */
  readonly via?: readonly string[];
  /** Whether its source left it unhandled, and so may get it back. */
  readonly loopback?: boolean;
  /** Which link of its source sent it, where that has several. */
  readonly link?: string;
  /** Which durable handlers its sender's outbox has stored it for. */
  readonly stored?: string;
}

export type ReadEnvelope = Envelope & Required<Pick<Envelope, 'metadata'>>;

/** Who sent a message first, however often it was forwarded. Another program's service is its `source`. */
export function originOf(envelope: Pick<Envelope, 'source' | 'via'>): { source: string; service: string | undefined } {
  const source = envelope.via?.[0] ?? envelope.source;
  const end = source.startsWith('urn:bus:') ? source.indexOf(':', 8) : -1;
  return { source, service: end < 0 ? source : source.slice(8, end) || undefined };
}

/** How the source of an arrival starts, here and wherever it is forwarded, if an untrusted peer sent it. */
export const CLAIMED = 'urn:bus::link-';

/** A sender may give one id to events of two classes, and no two CloudEvents may share both their source and their id. */
export function sourceForGivenId(source: string, type: string): string {
  return `${source}#${type}`;
}

export function writeEnvelope(envelope: Envelope, maxBytes = MAX_BYTES): string {
  const { type, id, source, time, data, notes, channel, metadata, via, loopback, link } = envelope;
  if (typeof channel === 'symbol' || (typeof channel === 'number' && !Number.isFinite(channel))) {
    throw new TypeError(`The channel ${String(channel)} of '${type}' cannot cross: use a string or a finite number.`);
  }
  const room = maxBytes - sizeOf(envelope.attachments);
  let metadataSize = 0;
  for (const key in metadata) metadataSize += key.length + (metadata[key]?.length ?? 0) + 1;
  if (metadataSize + id.length + String(channel).length > room) throw tooLarge(`'${type}'`, maxBytes);

  // An extension attribute cannot be an object or a fraction, so those are JSON in a string.
  const event: Record<string, unknown> = { specversion: '1.0', type, source, id, busformat: FORMAT };
  if (time) {
    event.time = time;
    event.datacontenttype = 'application/json';
  }
  if (channel !== undefined) event.buschannel = JSON.stringify(channel);
  if (metadataSize) {
    event.busmetadata = JSON.stringify(metadata);
    event.traceparent = metadata!.traceparent;
    event.tracestate = metadata!.tracestate;
  }
  if (notes.length) event.bustypes = JSON.stringify(notes);
  if (via?.length) event.busvia = JSON.stringify(via);
  if (loopback) event.busloopback = true;
  if (link) event.buslink = link;
  if (envelope.stored) event.busstored = envelope.stored;
  event.data = data;

  const payload = JSON.stringify(event);
  if (!isTooLarge(payload, room)) return payload;
  // These two may be left out, so they never keep a message from crossing.
  if (time) return writeEnvelope({ ...envelope, time: undefined }, maxBytes);
  throw tooLarge(`'${type}'`, maxBytes);
}

const decoder = new TextDecoder('utf-8', { fatal: true });
const isText = (value: unknown): value is string => typeof value === 'string';
const textIn = (value: unknown): string | undefined => (isText(value) ? value : undefined);
const isKey = (value: unknown): boolean => isText(value) || Number.isInteger(value);
const isNote = (note: unknown): boolean =>
  Array.isArray(note) &&
  isText(note[1]) &&
  Array.isArray(note[0]) &&
  note[0].length <= MAX_DEPTH &&
  note[0].every(isKey);
const isNotes = (value: unknown): boolean => Array.isArray(value) && value.every(isNote);
const isMetadata = (value: unknown): boolean => isPlain(value) && Object.values(value).every(isText);
const isChannel = (value: unknown): boolean => isText(value) || Number.isFinite(value);
const isVia = (value: unknown): boolean => Array.isArray(value) && value.length <= MAX_HOPS && value.every(isText);

/** Throws a `TypeError` that says what is wrong with anything but a CloudEvent that a link can read. */
export function readEnvelope(
  payload: string | Uint8Array,
  maxBytes = MAX_BYTES,
  details?: ArrivalDetails,
): ReadEnvelope {
  if (!isText(payload) && !ArrayBuffer.isView(payload)) throw new TypeError(`The input is ${show(payload)}, not text.`);
  const { attributes, attachments } = details ?? {};
  if (isTooLarge(payload, maxBytes - sizeOf(attachments)))
    throw new TypeError(`The input is over ${showSize(maxBytes)}: raise \`maxBytes\` to take it.`);

  const event = attributes
    ? { ...attributes, data: payload.length ? parse('The data', payload, MAX_DEPTH) : undefined }
    : parse('The input', payload, MAX_DEPTH + 1);
  if (!isPlain(event) || event.specversion !== '1.0')
    throw new TypeError('The input is not a CloudEvent with specversion "1.0".');
  const { type, id, source, traceparent, tracestate } = event;
  if (!isText(type) || !isText(id) || !isText(source) || !type || !id || !source) {
    throw new TypeError('The CloudEvent lacks a type, an id or a source.');
  }
  // In binary mode every attribute is text, and a gateway leaves it so.
  const format = event.busformat ?? FORMAT;
  if (format !== FORMAT && format !== String(FORMAT)) {
    throw new TypeError(`The CloudEvent is in format ${show(format)}, and this version reads ${FORMAT}: upgrade it.`);
  }

  let metadata = extension<Record<string, string>>('busmetadata', event.busmetadata, isMetadata) ?? {};
  if (isText(traceparent)) metadata = { traceparent, ...(isText(tracestate) && { tracestate }), ...metadata };
  return {
    type,
    id,
    source: source.startsWith('urn:bus:') ? source.split('#', 1)[0] : source,
    time: textIn(event.time),
    subject: textIn(event.subject),
    data: dataOf(event),
    metadata,
    notes: extension<Note[]>('bustypes', event.bustypes, isNotes) ?? [],
    attachments,
    channel: extension<Channel>('buschannel', event.buschannel, isChannel),
    via: extension<string[]>('busvia', event.busvia, isVia),
    loopback: event.busloopback === true || event.busloopback === 'true',
    link: textIn(event.buslink),
    stored: textIn(event.busstored),
  };
}

function dataOf({ data, data_base64: encoded }: Record<string, unknown>): unknown {
  if (encoded === undefined || encoded === null) return data;
  if (!isBase64(encoded)) throw new TypeError('The data_base64 of the CloudEvent is not Base64.');
  return parse('The data_base64 of the CloudEvent', fromBase64(encoded), MAX_DEPTH);
}

function parse(what: string, input: string | Uint8Array, levels: number): unknown {
  let value: unknown;
  let text: string;
  try {
    text = isText(input) ? input : decoder.decode(input);
    if (!isDeeperThan(levels, text)) value = JSON.parse(text);
  } catch {
    throw new TypeError(`${what} is not JSON in UTF-8.`);
  }
  if (value === undefined) throw new TypeError(`The data is more than ${MAX_DEPTH} levels deep.`);
  // The key can be written in no other way.
  if (text.includes('__proto__') || text.includes('\\u')) refuseProtoKey(value);
  return value;
}

function refuseProtoKey(value: unknown): void {
  if (typeof value !== 'object' || value === null) return;
  if (Object.hasOwn(value, '__proto__')) throw new TypeError('The data has a key named __proto__.');
  for (const inner of Array.isArray(value) ? value : Object.values(value)) refuseProtoKey(inner);
}

function extension<T>(name: string, text: unknown, fits: (value: unknown) => boolean): T | undefined {
  if (text === undefined || text === null) return undefined;
  let value: unknown;
  try {
    // A gateway may make a number of text that looks like one.
    value = typeof text === 'number' ? text : isText(text) && !isDeeperThan(3, text) ? JSON.parse(text) : undefined;
  } catch {
    // Refused below.
  }
  if (!fits(value)) throw new TypeError(`The attribute ${name} of the CloudEvent is malformed.`);
  return value as T;
}

/** The start of an input of any kind, for a report. */
export function excerptOf(payload: unknown, length = 200): string {
  if (ArrayBuffer.isView(payload)) payload = new TextDecoder().decode((payload as Uint8Array).subarray(0, 4 * length));
  return isText(payload) ? payload.slice(0, length) : show(payload);
}
