// A schedule is one row, in a slot, that is due at its next time. Whoever locks it adds a delayed event for each time
// that has come, and moves it on, in one transaction. No code of the user's runs there, so a schedule never dies.
import { readEnvelope, writeEnvelope } from '../../wire/envelope.js';
import type { Clock } from '../clock.js';
import type { NewRow, Queries } from '../stores/contract.js';
import { escaped } from '../stores/text.js';
import { EVERY, LATER, slotOf } from '../built-in.js';
import { Timetable } from './timetable.js';

/** What `publishEvery` was told. */
export interface Schedule {
  readonly type: string;
  readonly id: string;
  readonly cron: string;
  readonly timeZone: string;
  readonly missed: 'last' | 'all' | 'skip';
  /** The CloudEvent. */
  readonly event: string;
}

/** The payload of its row. */
interface Stored extends Schedule {
  /** The first time that has not been published, in milliseconds since 1970. */
  readonly next: number;
}

/** With `missed: 'skip'`, how late a time may be. A dead replica's lease, or a deploy, fits in it. */
const GRACE_MS = 60_000;
/** How many missed times, and how much of their text, one statement stores. */
const BATCH = 100;
const BATCH_CHARACTERS = 4_000_000;

/** Stores a schedule in a transaction, unless it is there as it is. It takes over one of a former name of its class. */
export async function saveSchedule(
  queries: Queries,
  clock: Clock,
  schedule: Schedule,
  formerNames: readonly string[],
): Promise<void> {
  const { now, stored, isEmpty } = await lock(queries, clock, schedule);
  let old = stored;
  for (const type of formerNames) {
    old ??= (await lock(queries, clock, { ...schedule, type })).stored;
    await queries.cancel(slotOf(type, schedule.id));
  }
  const isOnTime = old?.cron === schedule.cron && old.timeZone === schedule.timeZone;
  if (isOnTime && stored?.event === schedule.event && stored.missed === schedule.missed) return;
  if (old && !isOnTime) {
    // The old times that are overdue stay due.
    const timetable = new Timetable(old.cron, old.timeZone);
    for (let { next } = old; next <= now;) next = await publishDue(queries, { ...schedule, next }, timetable, now);
  }
  const next = isOnTime ? old!.next : new Timetable(schedule.cron, schedule.timeZone).after(now);
  // An empty slot cannot be locked. If another replica has filled it since, its first time may be published already.
  await write(queries, clock, { ...schedule, next }, isEmpty);
}

/** Publishes the times that have come, or a batch of them, in a transaction. It is safe to repeat. */
export async function runSchedule(queries: Queries, clock: Clock, payload: string): Promise<void> {
  const { now, stored } = await lock(queries, clock, JSON.parse(payload) as Stored);
  if (!stored) return;
  const next = await publishDue(queries, stored, new Timetable(stored.cron, stored.timeZone), now);
  await write(queries, clock, { ...stored, next });
}

/** The delayed event of one time. */
export function rowAt({ type, id: scheduleId, event, missed }: Schedule, time: number): NewRow {
  const dueAt = new Date(time).toISOString();
  const id = `${scheduleId}@${dueAt}`;
  const envelope = readEnvelope(event);
  const payload = writeEnvelope({ ...envelope, id, metadata: { ...envelope.metadata, dueAt } });
  // A key keeps missed times in order.
  const key = missed === 'all' ? slotOf(type, scheduleId) : null;
  return { queue: LATER, type, id: escaped(id), key, digest: null, service: null, payload };
}

async function lock(
  queries: Queries,
  clock: Clock,
  { type, id }: Schedule,
): Promise<{ now: number; stored: Stored | undefined; isEmpty: boolean }> {
  const { now, row } = await queries.slot(slotOf(type, id));
  const stored = row?.queue === EVERY ? (JSON.parse(row.payload) as Stored) : undefined;
  return { now: Math.floor(now) + clock.aheadMs, stored, isEmpty: !row };
}

/** Gives the first time that is left. */
async function publishDue(queries: Queries, stored: Stored, timetable: Timetable, now: number): Promise<number> {
  const { missed, event } = stored;
  const limit = Math.min(BATCH, BATCH_CHARACTERS / event.length);
  const rows = [];
  let time = missed === 'all' ? stored.next : timetable.last(stored.next, now);
  for (; time <= now && rows.length < limit; time = timetable.after(time))
    if (missed !== 'skip' || now - time < GRACE_MS) rows.push(rowAt(stored, time));
  if (rows.length) await queries.append(rows);
  return time;
}

async function write(queries: Queries, clock: Clock, stored: Stored, ifAbsent = false): Promise<void> {
  const { type, id, next } = stored;
  const row = { queue: EVERY, type, id: escaped(id), key: null, digest: null, service: null };
  const when = { slot: slotOf(type, id), delayMs: null, at: next - clock.aheadMs, ifAbsent };
  await queries.schedule({ ...row, ...when, payload: JSON.stringify(stored) });
}
