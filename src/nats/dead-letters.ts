import { headers, type MsgHdrs } from '@nats-io/transport-node';
import { Code, hasCode, type StoredMessage } from './api.js';
import { binaryHeaders, fits } from './cloud-events.js';
import type { Delivery } from './delivery.js';
import type { Store } from './store.js';
import { ID_HEADER } from './subjects.js';
import type { DeadLetter } from './types.js';

export const ERROR_HEADER = 'Bus-Error';

/** As JSON, so that no error can end the header's line. */
export function errorText(error: string): string {
  return JSON.stringify(error.slice(0, 1000));
}

export function errorIn(header: MsgHdrs): string | undefined {
  const text = header.get(ERROR_HEADER);
  try {
    return text ? String(JSON.parse(text)) : undefined;
  } catch {
    return text;
  }
}

/** Stores the very bytes that arrived, so that a replay is exact. */
export async function bury(store: Store, name: string, { message, key }: Delivery, error: string): Promise<void> {
  const more = { [ID_HEADER]: `dead ${store.service} ${key}`, [ERROR_HEADER]: errorText(error) };
  await put(store, store.subject('dead', name), message.data, message.headers, more);
}

/** Says whether it was new. Headers count towards the server's size limit, and those of the event itself matter more. */
function put(
  store: Store,
  subject: string,
  data: Uint8Array,
  own: MsgHdrs | undefined,
  more: Record<string, string>,
): Promise<boolean> {
  const headerOf = (entries: [string, string][]): MsgHdrs | undefined => {
    const header = headers();
    for (const [name, value] of entries) header.set(name, value);
    return entries.length ? header : undefined;
  };
  const attributes = binaryHeaders(own);
  const whole = headerOf([...attributes, ...Object.entries(more)]);
  return store.api.store(subject, data, fits(store.connection, data, whole) ? whole : headerOf(attributes));
}

/** The dead letters that the service has now, oldest first. */
async function* stored(store: Store): AsyncGenerator<StoredMessage> {
  const last = (await store.ensureStreams()).dead.state.last_seq;
  for (let seq = 1; seq <= last;) {
    const letter = await store.api.message(store.deadStream, { seq, next_by_subj: store.subject('dead', '>') });
    if (!letter || letter.seq > last) return;
    yield letter;
    seq = letter.seq + 1;
  }
}

export async function* deadLetters(store: Store): AsyncGenerator<DeadLetter> {
  for await (const { subject, data, header } of stored(store)) {
    const error = errorIn(header) ?? 'The error was not stored, since the payload left no room for it.';
    yield { type: store.nameIn('dead', subject), payload: data.toString(), error };
  }
}

/** Each is stored as a replay before it is deleted, so a crash in between loses none. */
export async function replayDeadLetters(store: Store): Promise<number> {
  let count = 0;
  for await (const { subject, data, header, seq, time } of stored(store)) {
    const replay = store.subject('replay', store.nameIn('dead', subject));
    if (await put(store, replay, data, header, { [ID_HEADER]: `replay ${seq} ${time}` })) count++;
    await remove(store, seq);
  }
  return count;
}

/** Deletes a message from the dead-letter stream, unless another replica has. */
export async function remove({ api, deadStream }: Store, seq: number): Promise<void> {
  await api.deleteMessage(deadStream, seq).catch(async (error) => {
    if (!hasCode(error, Code.messageNotFound) && (await api.message(deadStream, { seq }))) throw error;
  });
}
