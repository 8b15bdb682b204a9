import type { JsMsg } from '@nats-io/jetstream';
import { headers, type MsgHdrs } from '@nats-io/transport-node';
import { binaryHeaders, fits } from '../cloud-events.js';
import { ID_HEADER } from '../subjects.js';
import { Code, hasCode, reasonOf } from './errors.js';
import type { ServiceStreams } from './streams.js';
import type { DeadLetter } from './types.js';

export const ERROR_HEADER = 'Bus-Error';

/** How many dead letters are in memory at a time. */
const PAGE = 32;
/** The longest wait for a page whose letters another replica has just replayed. */
const PAGE_MS = 2000;
const MAX_EMPTY_PAGES = 5;

/** Tells a stored message from any other, even after its stream was deleted and made again. */
export function keyOf({ info, timestampNanos }: JsMsg): string {
  return `${info.stream}-${info.streamSequence}-${timestampNanos}`;
}

/** As JSON, so that no error can end the header's line. */
export function errorText(error: string): string {
  return JSON.stringify(error.slice(0, 1000));
}

export function errorIn(header: MsgHdrs | undefined): string | undefined {
  const text = header?.get(ERROR_HEADER);
  try {
    return text ? String(JSON.parse(text)) : undefined;
  } catch {
    return text;
  }
}

/** Stores the very bytes that arrived, so that a replay is exact. */
export async function bury(streams: ServiceStreams, name: string, message: JsMsg, error: string): Promise<void> {
  const more = { [ID_HEADER]: `dead ${streams.options.service} ${keyOf(message)}`, [ERROR_HEADER]: errorText(error) };
  await copy(streams, message, streams.subject('dead', name), more);
}

/** Says whether it was new. Headers count towards the server's size limit, and those of the event itself matter more. */
function copy(
  streams: ServiceStreams,
  message: JsMsg,
  subject: string,
  more: Record<string, string>,
): Promise<boolean> {
  const headerOf = (entries: [string, string][]): MsgHdrs => {
    const header = headers();
    for (const [name, value] of entries) header.set(name, value);
    return header;
  };
  const attributes = binaryHeaders(message.headers);
  const whole = headerOf([...attributes, ...Object.entries(more)]);
  const { data } = message;
  return streams.store(subject, data, fits(streams.connection, data, whole) ? whole : headerOf(attributes));
}

/**
 * The dead letters that the service has now, oldest first. They are read through a consumer: a message that is asked for by
 * its number comes in Base64, and a leaf node closes its connection if that makes it larger than `max_payload`.
 */
async function* stored(streams: ServiceStreams): AsyncGenerator<JsMsg> {
  const { messages, last_seq: last } = (await streams.ensureBoth()).dead.state;
  if (!messages) return;
  const reader = await streams.client.consumers.get(streams.dead, { filter_subjects: streams.subject('dead', '>') });
  try {
    let emptyPages = 0;
    for (let info = await reader.info(true); info.num_pending; info = await reader.info()) {
      const max_messages = Math.min(info.num_pending, PAGE, info.config.max_batch || PAGE);
      // In one go, since the client asks for more while a fetch stays open.
      const page = [];
      for await (const letter of await reader.fetch({ max_messages, expires: PAGE_MS })) page.push(letter);
      yield* page.filter(({ seq }) => seq <= last);
      if (page.some(({ seq }) => seq >= last)) return;
      emptyPages = page.length ? 0 : emptyPages + 1;
      if (emptyPages === MAX_EMPTY_PAGES)
        throw new Error(`The stream ${streams.dead} has more dead letters, but sends none: try again.`);
    }
  } finally {
    // Without the permission, the server deletes it after five minutes.
    await reader.delete().catch(() => {});
  }
}

export async function* deadLetters(streams: ServiceStreams): AsyncGenerator<DeadLetter> {
  for await (const letter of stored(streams)) {
    const error = errorIn(letter.headers) ?? 'The error was not stored, since the payload left no room for it.';
    yield { type: streams.nameIn('dead', letter.subject), payload: letter.string(), error };
  }
}

/** Each is stored as a replay before it is deleted, so a crash in between loses none. */
export async function replayDeadLetters(streams: ServiceStreams): Promise<number> {
  let count = 0;
  for await (const letter of stored(streams)) {
    const replay = streams.subject('replay', streams.nameIn('dead', letter.subject));
    if (await copy(streams, letter, replay, { [ID_HEADER]: `replay ${keyOf(letter)}` })) count++;
    await remove(streams, letter);
  }
  return count;
}

/** Deletes a message from the dead-letter stream, unless another replica has. */
export async function remove({ manager, dead }: ServiceStreams, { seq }: JsMsg): Promise<void> {
  await manager.streams.deleteMessage(dead, seq, false).catch((error: unknown) => {
    // Most servers give this the code of any failed deletion.
    if (!hasCode(error, Code.sequenceNotFound) && !/no message found/.test(reasonOf(error))) throw error;
  });
}
