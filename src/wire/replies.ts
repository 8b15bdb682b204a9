import { NoHandlerError } from '../index.js';
import { show } from '../internal/checks.js';
import { textOf } from '../internal/values.js';
import type { Catalog, Known } from './catalog.js';
import { applyNotes } from './decode.js';
import { type Carriage, type Encoded, encodeValue } from './encode.js';
import { excerptOf, readEnvelope, writeEnvelope } from './envelope.js';
import { messageOf, RemoteError } from './errors.js';
import { isPlain } from './notes.js';

/** What a command came to where it arrived. */
export type Answer = { readonly kind: 'reply' | 'error'; readonly value: unknown } | { readonly kind: 'unhandled' };

/** A reply as it crosses. */
export interface Reply<Payload = string | Uint8Array> {
  readonly payload: Payload;
  readonly attachments?: readonly ArrayBuffer[];
}

function describeError(error: unknown, maxLength: number): Encoded {
  const name = error instanceof RemoteError ? error.remoteName : (error as Error | undefined)?.name;
  return {
    data: {
      name: typeof name === 'string' ? name.slice(0, 200) : 'Error',
      message: messageOf(error).slice(0, maxLength),
    },
    notes: [],
  };
}

/** Throws for a reply that cannot cross. An error that cannot cross whole goes as its name and message. */
export function writeReply(
  catalog: Catalog,
  name: string,
  { id, source }: { id: string; source: string },
  answer: Answer,
  carriage: Carriage,
): Reply<string> {
  const write = (kind: Answer['kind'], { data, notes, attachments }: Encoded): Reply<string> => ({
    payload: writeEnvelope({ type: `${name}.${kind}`, id, source, data, notes, attachments }, carriage.maxBytes),
    attachments,
  });
  if (answer.kind === 'unhandled') return write('unhandled', { data: undefined, notes: [] });
  const { kind, value } = answer;
  if (kind === 'reply') return write(kind, encodeValue(catalog, value, 'reply', carriage));
  try {
    const isWhole = typeof value === 'object' && !!value && !!catalog.of(value);
    return write(kind, isWhole ? encodeValue(catalog, value, 'reply', carriage) : describeError(value, 10_000));
  } catch {
    // A character takes at most six bytes, and the envelope needs room too.
    return write(kind, describeError(value, Math.min(10_000, carriage.maxBytes >> 3)));
  }
}

/** The source of a responder that has declined a command without running it, so that another may be asked. */
export function declinerOf(name: string, payload: Uint8Array): string | undefined {
  const start = `{"specversion":"1.0","type":"${name}.unhandled"`;
  if (payload[start.length - 2] !== start.charCodeAt(start.length - 2)) return undefined;
  const text = excerptOf(payload, start.length + 1000);
  return text.startsWith(start) ? (/"source":"([^"]*)/.exec(text)?.[1] ?? '') : undefined;
}

/** Gives the reply, or throws the remote handler's error. */
export async function readReply(
  catalog: Catalog,
  known: Known,
  reply: Reply | undefined,
  maxBytes: number,
): Promise<unknown> {
  const envelope = reply && refusing(known, () => readEnvelope(reply.payload, maxBytes, reply));
  if (!envelope || envelope.type === `${known.name}.unhandled`) {
    const declined = envelope ? ' Those that were asked had no handler for it on its channel.' : '';
    throw new NoHandlerError(
      `${known.type.name} has no handler here, and no responder: start the one that handles it, and list it in \`receive\` there.${declined}`,
    );
  }
  const { type, data, notes, attachments } = envelope;
  if (type === `${known.name}.reply`) return (await applyNotes(catalog, data, notes, attachments)).value;
  if (type !== `${known.name}.error`)
    throw new TypeError(`The reply to ${known.type.name} has the type ${show(type)}.`);

  const { name, message } = isPlain(data) ? data : ({} as Record<string, unknown>);
  let error: unknown = new RemoteError(
    typeof message === 'string' ? message : 'The handler failed.',
    typeof name === 'string' ? name : 'Error',
  );
  try {
    if (notes.at(-1)?.[0].length === 0) error = (await applyNotes(catalog, data, notes, attachments)).value;
  } catch (cause) {
    // Its class is not listed on this side, or refused the data.
    (error as Error).cause = cause;
  }
  throw error;
}

function refusing<T>(known: Known, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new TypeError(`The reply to ${known.type.name} was refused. ${textOf(cause)}`, { cause });
  }
}
