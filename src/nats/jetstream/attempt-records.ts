// The server's count of deliveries includes waits, shutdowns and crashes. So what happened to an event is recorded
// apart, in the dead-letter stream, where every replica sees it.
import type { JsMsg } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import { ERROR_HEADER, errorIn, errorText, keyOf } from './dead-letters.js';
import type { ServiceStreams } from './streams.js';

const DELIVERY_HEADER = 'Bus-Delivery';
const ALONE_HEADER = 'Bus-Alone';

export interface AttemptRecord {
  readonly failures: number;
  /** The delivery that was handed back on purpose. The one after it is no cause for suspicion. */
  readonly explained?: number;
  /** Written before a run alone, and counting it as failed. Whoever finds it knows that the process crashed. */
  readonly isAlone?: boolean;
  /** Written after the last attempt: only the dead letter remains to be stored. */
  readonly error?: string;
}

export async function readRecord(streams: ServiceStreams, message: JsMsg): Promise<AttemptRecord> {
  const query = { last_by_subj: streams.subject('attempts', keyOf(message)) };
  const found = await streams.manager.streams.getMessage(streams.dead, query);
  if (!found) return { failures: 0 };
  return {
    failures: Number(found.string()),
    explained: Number(found.header.get(DELIVERY_HEADER)) || undefined,
    isAlone: found.header.has(ALONE_HEADER),
    error: errorIn(found.header),
  };
}

export async function writeRecord(
  streams: ServiceStreams,
  message: JsMsg,
  { failures, explained, isAlone, error }: AttemptRecord,
): Promise<void> {
  const header = headers();
  if (explained) header.set(DELIVERY_HEADER, String(explained));
  if (isAlone) header.set(ALONE_HEADER, 'true');
  if (error !== undefined) header.set(ERROR_HEADER, errorText(error));
  await streams.store(streams.subject('attempts', keyOf(message)), String(failures), header);
}

export async function deleteRecord(streams: ServiceStreams, message: JsMsg): Promise<void> {
  await streams.manager.streams.purge(streams.dead, { filter: streams.subject('attempts', keyOf(message)) });
}
