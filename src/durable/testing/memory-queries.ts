// The statements, over arrays. Most read a whole table, which suits the few rows of a test.
import {
  type Backlog,
  type Claim,
  type ClaimedRow,
  type DeadFilter,
  type DeadRow,
  type DelayedRow,
  type Finished,
  type HandlerRecord,
  type Interest,
  type Keyed,
  type Lease,
  type NewRow,
  type Outlook,
  type Overdue,
  type ProcessRecord,
  type Queries,
  type Returned,
  type Slot,
  Suspicion,
  UNKNOWN_KEY,
} from '../stores/contract.js';
import type { EventRow, MemoryTables, SeenRow } from './memory-tables.js';

const FRESH = { lease: null, attempts: 0, suspicion: Suspicion.none, error: null, lacks: null };

const hasKey = ({ key }: Pick<NewRow, 'key'>): boolean => key !== null && key !== UNKNOWN_KEY;
const lineOf = ({ queue, key }: Pick<NewRow, 'queue' | 'key'>): string => `${queue} ${key}`;
const isOf = (row: NewRow) => (seen: SeenRow) => seen.queue === row.queue && seen.digest === row.digest;
const suspected = ({ lease, suspicion }: EventRow): Suspicion =>
  (lease !== null && suspicion < Suspicion.suspect ? suspicion + 1 : suspicion) as Suspicion;

function newRow({ queue, type, id, key, digest, service, payload, routed = false }: NewRow): NewRow {
  return { queue, type, id, key, digest, service, payload, routed };
}

export class MemoryQueries implements Queries {
  constructor(
    private readonly tables: MemoryTables,
    private readonly now: () => number,
  ) {}

  append(rows: readonly NewRow[]): void {
    const [storedAt, added] = [this.now(), [] as EventRow[]];
    for (const row of rows) {
      const seen = row.digest === null ? undefined : this.tables.seen.find(isOf(row));
      if (seen && (seen.expiresAt ?? Infinity) > storedAt) continue;
      this.remember(row, null);
      const dueAt = hasKey(row) ? null : storedAt;
      added.push({ ...newRow(row), ...FRESH, seq: this.nextSeq(), slot: null, storedAt, dueAt });
    }
    this.setEvents([...this.tables.events, ...added]);
  }

  schedule(row: DelayedRow): void {
    const { events } = this.tables;
    const held = events.find(({ slot }) => slot === row.slot);
    if (held && row.ifAbsent) return;
    const dueAt = Math.ceil(row.at ?? this.now() + row.delayMs!);
    const when = { slot: row.slot, storedAt: Math.max(dueAt, this.now()), dueAt };
    const stored = { ...newRow(row), ...FRESH, ...when, seq: held?.seq ?? this.nextSeq() };
    this.setEvents(held ? events.map((each) => (each === held ? stored : each)) : [...events, stored]);
  }

  cancel(slot: string): boolean {
    return this.remove('events', (row) => row.slot === slot) > 0;
  }

  slot(slot: string): Slot {
    return { now: this.now(), row: this.tables.events.find((row) => row.slot === slot) ?? null };
  }

  advance(): boolean {
    return false;
  }

  claim(claim: Claim): ClaimedRow[] {
    const claimed = new Map<string, EventRow>();
    let bytes = 0;
    for (const row of this.rowsOf(claim)) {
      if (row.dueAt! > this.now() || claimed.size >= claim.limit || bytes >= claim.maxBytes) break;
      bytes += Buffer.byteLength(row.payload);
      claimed.set(row.seq, {
        ...row,
        lease: claim.lease,
        dueAt: this.now() + claim.leaseMs,
        suspicion: suspected(row),
      });
    }
    if (claimed.size) this.setEvents(this.tables.events.map((row) => claimed.get(row.seq) ?? row));
    return [...claimed.values()];
  }

  renew(rows: readonly Lease[], leaseMs: number): string[] {
    return this.changeLeased(rows, (row) => ({ ...row, dueAt: this.now() + leaseMs }));
  }

  markAlone(lease: Lease): boolean {
    return this.changeLeased([lease], (row) => ({ ...row, suspicion: Suspicion.ranAlone })).length > 0;
  }

  finish(rows: readonly Finished[]): string[] {
    return this.changeLeased(rows, (row, { error, attempts, dedupeMs }) => {
      if (error === null) return void this.remember(row, this.now() + dedupeMs!);
      this.remove('seen', isOf(row));
      const letter = { ...newRow(row), seq: this.nextSeq(), error, attempts, diedAt: this.now() };
      this.tables.dead = [...this.tables.dead, letter];
      return undefined;
    });
  }

  putBack(rows: readonly Returned[]): void {
    this.changeLeased(rows, (row, { attempts, suspicion, delayMs, error, lacks }) => {
      const cause = { error: error ?? row.error, lacks: lacks ?? row.lacks };
      return { ...row, ...cause, attempts, suspicion, lease: null, dueAt: this.now() + Math.ceil(delayMs) };
    });
  }

  setKeys(rows: readonly Keyed[]): void {
    this.changeLeased(rows, (row, { key }) => {
      return { ...row, key, dueAt: key === null ? this.now() : null, lease: null, suspicion: Suspicion.none };
    });
  }

  peek(interests: readonly Interest[]): Outlook[] {
    return interests.map((interest) => {
      const [row] = this.rowsOf(interest);
      return { queue: interest.queue, dueInMs: row ? row.dueAt! - this.now() : null, woken: false };
    });
  }

  isBusy(interests: readonly Interest[]): boolean {
    return interests.some((each) => this.rowsOf(each).some(({ dueAt, lease }) => dueAt! <= this.now() || lease));
  }

  forget(): boolean {
    this.remove('seen', ({ expiresAt }) => (expiresAt ?? Infinity) <= this.now());
    return false;
  }

  overdue(queues: readonly string[]): Overdue[] {
    return queues.flatMap((queue) => {
      const [row] = this.timed(queue);
      return row && row.dueAt! <= this.now()
        ? { queue, ms: this.now() - row.dueAt!, type: row.type, lacks: row.lacks }
        : [];
    });
  }

  hasLine(queue: string, key: string): boolean {
    return this.tables.events.some((row) => row.queue === queue && row.key === key && row.dueAt === null);
  }

  age(ms: number): void {
    const { tables } = this;
    const earlier = (time: number | null): number | null => (time === null ? null : time - ms);
    tables.events = tables.events.map((row) => ({ ...row, dueAt: earlier(row.dueAt), storedAt: row.storedAt - ms }));
    tables.seen = tables.seen.map((row) => ({ ...row, expiresAt: earlier(row.expiresAt) }));
  }

  deadRows(filter: DeadFilter, after: string | null, limit: number, newestFirst = false): DeadRow[] {
    const isAfter = ({ seq }: DeadRow): boolean => after === null || (newestFirst ? +seq < +after : +seq > +after);
    const rows = this.tables.dead.filter(this.picks(filter)).filter(isAfter);
    return (newestFirst ? rows.reverse() : rows).slice(0, limit);
  }

  countDead(filter: DeadFilter): number {
    return this.tables.dead.filter(this.picks(filter)).length;
  }

  lastDead(): string {
    return this.tables.dead.at(-1)?.seq ?? '0';
  }

  takeDead(filter: DeadFilter, upTo: string, limit: number): DeadRow[] {
    const rows = this.deadRows(filter, null, limit).filter(({ seq }) => +seq <= +upTo);
    this.remove('dead', (row) => rows.includes(row));
    return rows;
  }

  deleteDead(filter: DeadFilter): number {
    return this.remove('dead', this.picks(filter));
  }

  backlog(): Backlog[] {
    const { events, dead } = this.tables;
    return [...new Set([...events, ...dead].map(({ queue }) => queue))].map((queue) => {
      const waiting = events.filter((row) => row.queue === queue);
      const oldestMs = waiting.reduce((most, { storedAt }) => Math.max(most, this.now() - storedAt), 0);
      return { queue, waiting: waiting.length, dead: this.countDead({ queue, id: null }), oldestMs };
    });
  }

  handlers(): HandlerRecord[] {
    return [...this.tables.handlers].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  lockHandlers(): void {
    // A transaction has all the tables to itself.
  }

  saveHandler(record: HandlerRecord): void {
    this.tables.handlers = [...this.tables.handlers.filter(({ name }) => name !== record.name), record];
  }

  processes(): ProcessRecord[] {
    return this.tables.processes.filter(({ aliveUntil }) => aliveUntil > this.now());
  }

  saveProcess(record: ProcessRecord, aliveMs: number): void {
    const others = this.tables.processes.filter(({ id, aliveUntil }) => id !== record.id && aliveUntil > this.now());
    this.tables.processes = [...others, { ...record, aliveUntil: this.now() + aliveMs }];
  }

  adopt(queue: string, from: string): void {
    const { tables } = this;
    const leased = tables.events.filter((row) => row.queue === from && row.lease && row.dueAt! > this.now());
    const stays = (row: EventRow): boolean =>
      row.queue !== from || leased.some((each) => each === row || (hasKey(row) && each.key === row.key));
    const moved = (row: EventRow): EventRow => {
      return { ...row, queue, dueAt: hasKey(row) ? null : row.dueAt, lease: null, suspicion: suspected(row) };
    };
    this.setEvents(tables.events.map((row) => (stays(row) ? row : moved(row))));
    tables.dead = tables.dead.map((row) => (row.queue === from ? { ...row, queue } : row));
    tables.seen = tables.seen.map((row) => (row.queue === from ? { ...row, queue } : row));
  }

  retire(queue: string): number {
    const tables = ['events', 'dead', 'seen', 'handlers'] as const;
    const [events, dead] = tables.map((table) => this.remove(table, (row) => row.queue === queue));
    return events + dead;
  }

  /** Also makes the first row of each key its head, unless the key has one, or an earlier row's key is unknown. */
  private setEvents(events: readonly EventRow[]): void {
    const headed = new Set(events.filter((row) => hasKey(row) && row.dueAt !== null).map(lineOf));
    const heldBack = new Set<string>();
    this.tables.events = events.map((row) => {
      if (row.key === UNKNOWN_KEY) heldBack.add(row.queue);
      if (row.dueAt !== null || heldBack.has(row.queue) || headed.has(lineOf(row))) return row;
      headed.add(lineOf(row));
      return { ...row, dueAt: this.now() };
    });
  }

  /** Replaces or deletes each row that is still leased, and gives their `seq`. */
  private changeLeased<L extends Lease>(
    leases: readonly L[],
    change: (row: EventRow, lease: L) => EventRow | undefined,
  ): string[] {
    const bySeq = new Map(leases.map((lease) => [lease.seq, lease]));
    const changed: string[] = [];
    const events = this.tables.events.flatMap((row) => {
      const lease = bySeq.get(row.seq);
      if (lease?.lease !== row.lease) return row;
      changed.push(row.seq);
      return change(row, lease) ?? [];
    });
    this.setEvents(events);
    return changed;
  }

  /** A queue's rows that wait behind no other, longest due first. */
  private timed(queue: string): EventRow[] {
    return this.tables.events
      .filter((row) => row.queue === queue && row.dueAt !== null)
      .sort((a, b) => a.dueAt! - b.dueAt!);
  }

  private rowsOf({ queue, types, classes }: Interest): EventRow[] {
    return this.timed(queue).filter(
      ({ type, lacks }) => (types?.includes(type) ?? true) && (!lacks || classes.includes(lacks)),
    );
  }

  private remember(row: NewRow, expiresAt: number | null): void {
    if (row.digest === null) return;
    this.remove('seen', isOf(row));
    this.tables.seen = [...this.tables.seen, { queue: row.queue, digest: row.digest, expiresAt }];
  }

  private picks({ queue, id, key, minAgeMs, maxAgeMs }: DeadFilter): (row: DeadRow) => boolean {
    return (row) => {
      const ageMs = this.now() - row.diedAt;
      const isOfAge = ageMs >= (minAgeMs ?? -Infinity) && ageMs <= (maxAgeMs ?? Infinity);
      return isOfAge && row.queue === (queue ?? row.queue) && row.id === (id ?? row.id) && row.key === (key ?? row.key);
    };
  }

  /** Gives how many rows it deleted. */
  private remove<T extends 'events' | 'dead' | 'seen' | 'handlers'>(
    table: T,
    picks: (row: MemoryTables[T][number]) => boolean,
  ): number {
    const rows: readonly MemoryTables[T][number][] = this.tables[table];
    this.tables[table] = rows.filter((row) => !picks(row)) as unknown as MemoryTables[T];
    return rows.length - this.tables[table].length;
  }

  private nextSeq(): string {
    return String(++this.tables.lastSeq);
  }
}
