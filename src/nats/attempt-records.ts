// The server's count of deliveries includes waits, shutdowns and crashes. So what happened to an event is recorded
// apart, in the dead-letter stream, where every replica sees it. The body is the count alone, as version 0.1 reads it.
import { headers } from '@nats-io/transport-node';
import { ERROR_HEADER, errorIn, errorText } from './dead-letters.js';
import type { Delivery } from './delivery.js';
import type { Store } from './store.js';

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

export async function readRecord(store: Store, { key }: Delivery): Promise<AttemptRecord> {
  const found = await store.api.message(store.deadStream, { last_by_subj: store.subject('attempts', key) });
  if (!found) return { failures: 0 };
  const { data, header } = found;
  return {
    failures: Number(data.toString()),
    explained: Number(header.get(DELIVERY_HEADER)) || undefined,
    isAlone: header.has(ALONE_HEADER),
    error: errorIn(header),
  };
}

export async function writeRecord(
  store: Store,
  { key }: Delivery,
  { failures, explained, isAlone, error }: AttemptRecord,
): Promise<void> {
  const header = headers();
  if (explained) header.set(DELIVERY_HEADER, String(explained));
  if (isAlone) header.set(ALONE_HEADER, 'true');
  if (error !== undefined) header.set(ERROR_HEADER, errorText(error));
  await store.api.store(store.subject('attempts', key), String(failures), header);
}

export function deleteRecord(store: Store, { key }: Delivery): Promise<void> {
  return store.api.purge(store.deadStream, store.subject('attempts', key));
}
