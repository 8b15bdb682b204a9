// A frame as one message of a WebSocket: a line of JSON, and then the CloudEvent as it is, so that nothing is escaped twice.
import { sizeOf } from '../../wire/bytes.js';
import { type Content, type Frame, isBuffer, isFrame, isWellFormed } from '../peer/frames.js';
import { FRAME_ROOM } from '../peer/limits.js';

export type Data = string | Uint8Array<ArrayBuffer>;

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true });
/** In a binary message, each part follows its length. */
const LENGTH = 4;

export function writeFrame(frame: Frame): Data {
  const { payload, attachments, ...head } = frame as Partial<Content>;
  const text = payload === undefined ? JSON.stringify(head) : `${JSON.stringify(head)}\n${payload}`;
  if (!attachments) return text;
  const start = encoder.encode(text);
  const data = new Uint8Array(LENGTH * (1 + attachments.length) + start.length + sizeOf(attachments));
  const view = new DataView(data.buffer);
  let at = 0;
  for (const part of [start, ...attachments.map((each) => new Uint8Array(each))]) {
    view.setUint32(at, part.length);
    data.set(part, at + LENGTH);
    at += LENGTH + part.length;
  }
  return data;
}

/** Gives nothing for what is no frame. */
export function readFrame(data: unknown): Frame | undefined {
  try {
    if (typeof data === 'string') return readText(data, undefined);
    if (!isBuffer(data)) return undefined;
    const [text, ...attachments] = partsOf(data);
    return readText(decoder.decode(text), attachments);
  } catch {
    return undefined;
  }
}

/** The bytes of a message, as a socket's buffer counts them. */
export function byteLengthOf(data: string | ArrayBuffer): number {
  return (typeof data === 'string' ? encoder.encode(data) : data).byteLength;
}

function partsOf(data: ArrayBuffer): ArrayBuffer[] {
  const view = new DataView(data);
  const parts = [];
  for (let at = 0; at < data.byteLength;) {
    const end = at + LENGTH + view.getUint32(at);
    // The text has a note for each attachment, which bounds their number.
    if (end > data.byteLength || parts.length > view.getUint32(0) / 16) throw new RangeError('The parts do not fit.');
    parts.push(data.slice(at + LENGTH, end));
    at = end;
  }
  return parts;
}

function readText(text: string, attachments: Content['attachments']): Frame | undefined {
  const end = text.indexOf('\n');
  const line = end < 0 ? text : text.slice(0, end);
  const frame: unknown = line.length <= FRAME_ROOM && JSON.parse(line);
  if (!isFrame(frame)) return undefined;
  Object.assign(frame, { payload: end < 0 ? undefined : text.slice(end + 1), attachments });
  return isWellFormed(frame) ? frame : undefined;
}
