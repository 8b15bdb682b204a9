import { randomUUID } from 'node:crypto';
import { readEnvelope } from '../../wire/envelope.js';
import { LATER } from '../built-in.js';
import { Codec } from '../codec.js';
import { DEAD_LETTERED, DeadLettered } from '../failures.js';
import { atomically, type Database, type Finished, type NewRow } from '../stores/contract.js';
import { unescaped } from '../stores/text.js';
import type { Job } from './job.js';

const MAX_ID = 10_000;

let codec: Codec | undefined;

/** Deletes rows, and in the same transaction stores a `DeadLettered` for each that dies. Says whether any did. */
export async function finishRows(database: Database<unknown>, rows: ReadonlyMap<Job, Finished>): Promise<boolean> {
  const finished = [...rows.values()];
  const dying = [...rows].filter(([job, { error }]) => error !== null && job.row.type !== DEAD_LETTERED);
  if (!dying.length) return (await database.run((queries) => queries.finish(finished)), false);
  return atomically(database, async (queries) => {
    const leased = new Set(await queries.finish(finished));
    const notices = dying.filter(([job]) => leased.has(job.seq)).map(([job, ending]) => noticeOf(job, ending));
    if (notices.length) await queries.append(notices);
    return notices.length > 0;
  });
}

/** A delayed event that is due at once, so that it is published like any other. It never throws. */
function noticeOf({ row, definition, isHead, wholeKey }: Job, { error, attempts }: Finished): NewRow {
  if (!codec) (codec = new Codec()).add(DeadLettered);
  const causationId = unescaped(row.id).slice(0, MAX_ID);
  const key = isHead && definition.key ? (wholeKey ?? unescaped(row.key!)) : undefined;
  const event = new DeadLettered(definition.name, causationId, row.type, key, unescaped(error!), attempts);
  const id = randomUUID();
  const encode = (inherited?: object): string =>
    codec!.encode(event, { id, metadata: { correlationId: causationId, ...inherited, causationId } }).payload;
  let payload;
  try {
    payload = encode(readEnvelope(row.payload).metadata);
  } catch {
    // The event died of being unreadable, or its metadata leaves no room.
    payload = encode();
  }
  return { queue: LATER, type: DEAD_LETTERED, id, key: null, digest: null, service: null, payload };
}
