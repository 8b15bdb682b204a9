// A key's rows wait without a `due_at`, but for one, its head. SQLite has one writer at a time, so whoever adds or
// deletes a row can choose the head on the spot. Only a key that is held back by a row with an unknown key leaves a
// wake. Every method runs inside a transaction.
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
  UNKNOWN_KEY,
} from '../stores/contract.js';

/** What node:sqlite, libsql and better-sqlite3 have in common. */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): unknown;
}

type Value = string | number | null;

interface Statement {
  run(...values: Value[]): { changes: number | bigint };
  all(...values: Value[]): unknown[];
}

const SWEEP = 5000;
const COLUMNS = 'queue, type, id, key, digest, service, payload, routed';
const UNKNOWN = `'${UNKNOWN_KEY}'`;
const LEASED = 'seq = ? and lease = ?';
const OF_INTEREST = `queue = ? and due_at is not null and (? is null or type in (select value from json_each(?)))
  and (lacks is null or lacks in (select value from json_each(?)))`;
const SUSPECTED = 'suspicion + (lease is not null and suspicion < 2)';
// Numbers are read as text or as reals, since a connection may be set to give integers as BigInt.
const SEQ = 'cast(seq as text) as seq';
const real = (value: string): string => `cast(${value} as real)`;

const READ_COLUMNS = `${SEQ}, type, id, key, digest, service, payload, cast(routed as text) as routed,
  ${real('attempts')} as attempts`;

const valuesOf = (row: NewRow): Value[] => [
  row.queue,
  row.type,
  row.id,
  row.key,
  row.digest,
  row.service,
  row.payload,
  row.routed ? 1 : 0,
];
const withFlag = <T extends { routed?: unknown }>(row: T): T => ({ ...row, routed: row.routed === '1' });

function interestOf({ queue, types, classes }: Interest): Value[] {
  const list = types && JSON.stringify(types);
  return [queue, list, list, JSON.stringify(classes)];
}

/** @internal */
export class SqliteQueries implements Queries {
  private readonly statements = new Map<string, Statement>();

  constructor(private readonly database: SqliteDatabase) {}

  version(): number {
    const has = (table: string): boolean => this.all('select 1 from sqlite_master where name = ?', table).length > 0;
    if (!has('outbox_version')) return 0;
    const [{ version }] = this.all<{ version: number | null }>(
      `select ${real('max(version)')} as version from outbox_version`,
    );
    // A test suite may have emptied every table.
    return version ?? (has('outbox_processes') ? 2 : 1);
  }

  append(rows: readonly NewRow[]): void {
    const now = this.now();
    const see = `insert into outbox_seen (queue, digest) values (?, ?)
      on conflict do update set expires_at = null where expires_at <= ?`;
    const insert = `insert into outbox_events (${COLUMNS}, stored_at, due_at) values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`;
    for (const row of rows) {
      if (row.digest !== null && !this.run(see, row.queue, row.digest, now)) continue;
      this.run(insert, ...valuesOf(row), now, row.key === null || row.key === UNKNOWN_KEY ? now : null);
      this.promote(row, now);
    }
  }

  schedule(row: DelayedRow): void {
    const now = this.now();
    const due = Math.ceil(row.at ?? now + row.delayMs!);
    const replace = `update set queue = excluded.queue, type = excluded.type, id = excluded.id, payload = excluded.payload,
      stored_at = excluded.stored_at, due_at = excluded.due_at, lease = null, attempts = 0, suspicion = 0, error = null, lacks = null`;
    const sql = `insert into outbox_events (${COLUMNS}, slot, stored_at, due_at) values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
      on conflict (slot) where slot is not null do ${row.ifAbsent ? 'nothing' : replace}`;
    this.run(sql, ...valuesOf(row), row.slot, Math.max(due, now), due);
  }

  slot(slot: string): Slot {
    const [row] = this.all<NewRow>('select queue, payload from outbox_events where slot = ?', slot);
    return { now: this.now(), row: row ? { queue: row.queue, payload: row.payload } : null };
  }

  cancel(slot: string): boolean {
    return this.run('delete from outbox_events where slot = ?', slot) > 0;
  }

  advance(): boolean {
    return false;
  }

  claim(claim: Claim): ClaimedRow[] {
    const now = this.now();
    const due = this.all<{ seq: string }>(
      `select ${SEQ} from outbox_events e where ${OF_INTEREST} and due_at <= ? order by due_at, e.seq limit ?`,
      ...interestOf(claim),
      now,
      claim.limit,
    );
    const sql = `update outbox_events set lease = ?, due_at = ?, suspicion = ${SUSPECTED} where seq = ?
      returning ${READ_COLUMNS}, ${real('suspicion')} as suspicion`;
    const rows: ClaimedRow[] = [];
    for (let bytes = 0; rows.length < due.length && bytes < claim.maxBytes;) {
      const [row] = this.all<ClaimedRow>(sql, claim.lease, now + Math.ceil(claim.leaseMs), due[rows.length].seq);
      bytes += Buffer.byteLength(row.payload);
      rows.push(withFlag(row));
    }
    return rows;
  }

  renew(rows: readonly Lease[], leaseMs: number): string[] {
    const until = this.now() + Math.ceil(leaseMs);
    const sql = `update outbox_events set due_at = ? where ${LEASED}`;
    return rows.filter(({ seq, lease }) => this.run(sql, until, seq, lease)).map(({ seq }) => seq);
  }

  markAlone({ seq, lease }: Lease): boolean {
    return this.run(`update outbox_events set suspicion = 3 where ${LEASED}`, seq, lease) > 0;
  }

  finish(rows: readonly Finished[]): string[] {
    const now = this.now();
    const [finished, unblocked] = [[] as string[], new Set<string>()];
    for (const { seq, lease, dedupeMs, error, attempts } of rows) {
      if (error !== null) {
        const bury = `insert into outbox_dead (${COLUMNS}, error, attempts, died_at) select ${COLUMNS}, ?, ?, ? from outbox_events`;
        this.run(`${bury} where ${LEASED}`, error, attempts, now, seq, lease);
      }
      const [row] = this.all<NewRow>(
        `delete from outbox_events where ${LEASED} returning queue, key, digest`,
        seq,
        lease,
      );
      if (!row) continue;
      finished.push(seq);
      if (row.key === UNKNOWN_KEY) unblocked.add(row.queue);
      this.promote(row, now);
      if (row.digest === null) continue;
      const same = 'where queue = ? and digest = ?';
      if (error !== null) this.run(`delete from outbox_seen ${same}`, row.queue, row.digest);
      else this.run(`update outbox_seen set expires_at = ? ${same}`, now + Math.ceil(dedupeMs!), row.queue, row.digest);
    }
    for (const queue of unblocked) this.wake(queue, now);
    return finished;
  }

  putBack(rows: readonly Returned[]): void {
    const now = this.now();
    const sql = `update outbox_events set lease = null, due_at = ?, attempts = ?, suspicion = ?, error = coalesce(?, error),
      lacks = coalesce(?, lacks) where ${LEASED}`;
    for (const { seq, lease, attempts, suspicion, delayMs, error, lacks = null } of rows)
      this.run(sql, now + Math.ceil(delayMs), attempts, suspicion, error, lacks, seq, lease);
  }

  setKeys(rows: readonly Keyed[]): void {
    const now = this.now();
    const sql = `update outbox_events set key = ?, due_at = ?, lease = null, suspicion = 0 where ${LEASED} returning queue, key`;
    const keyed = rows.flatMap(({ seq, lease, key }) =>
      this.all<NewRow>(sql, key, key === null ? now : null, seq, lease),
    );
    for (const row of keyed) this.promote(row, now);
    for (const queue of new Set(keyed.map((row) => row.queue))) this.wake(queue, now);
  }

  peek(interests: readonly Interest[]): Outlook[] {
    const now = this.now();
    const sql = `select ${real('due_at')} as due from outbox_events where ${OF_INTEREST} order by due_at limit 1`;
    return interests.map((interest) => {
      const [row] = this.all<{ due: number }>(sql, ...interestOf(interest));
      return { queue: interest.queue, dueInMs: row ? row.due - now : null, woken: false };
    });
  }

  isBusy(interests: readonly Interest[]): boolean {
    const now = this.now();
    const sql = `select 1 from outbox_events where ${OF_INTEREST} and (due_at <= ? or lease is not null) limit 1`;
    return interests.some((interest) => this.all(sql, ...interestOf(interest), now).length);
  }

  forget(): boolean {
    const expired = `select queue, digest from outbox_seen where expires_at <= ? limit ${SWEEP}`;
    return this.run(`delete from outbox_seen where (queue, digest) in (${expired})`, this.now()) === SWEEP;
  }

  overdue(queues: readonly string[]): Overdue[] {
    const now = this.now();
    const sql = `select queue, ${real('? - due_at')} as ms, type, lacks from outbox_events
      where queue = ? and due_at <= ? order by due_at limit 1`;
    return queues.flatMap((queue) => this.all<Overdue>(sql, now, queue, now));
  }

  hasLine(queue: string, key: string): boolean {
    const sql = 'select 1 from outbox_events where queue = ? and key = ? and due_at is null limit 1';
    return this.all(sql, queue, key).length > 0;
  }

  age(ms: number): void {
    this.run('update outbox_events set due_at = due_at - ?, stored_at = stored_at - ?', ms, ms);
    this.run('update outbox_seen set expires_at = expires_at - ?', ms);
  }

  deadRows(filter: DeadFilter, after: string | null, limit: number, newestFirst = false): DeadRow[] {
    const [where, values] = this.deadWhere(filter, [newestFirst ? 'd.seq < ?' : 'd.seq > ?', after]);
    const sql = `select queue, ${READ_COLUMNS}, error, ${real('died_at')} as diedAt from outbox_dead d
      where ${where} order by d.seq ${newestFirst ? 'desc' : ''} limit ?`;
    return this.all<DeadRow>(sql, ...values, limit).map(withFlag);
  }

  countDead(filter: DeadFilter): number {
    const [where, values] = this.deadWhere(filter);
    return this.all<{ count: number }>(
      `select ${real('count(*)')} as count from outbox_dead where ${where}`,
      ...values,
    )[0].count;
  }

  lastDead(): string {
    return this.all<{ seq: string }>('select cast(coalesce(max(seq), 0) as text) as seq from outbox_dead')[0].seq;
  }

  takeDead(filter: DeadFilter, upTo: string, limit: number): DeadRow[] {
    const rows = this.deadRows(filter, null, limit).filter(({ seq }) => BigInt(seq) <= BigInt(upTo));
    for (const { seq } of rows) this.run('delete from outbox_dead where seq = ?', seq);
    return rows;
  }

  deleteDead(filter: DeadFilter): number {
    const [where, values] = this.deadWhere(filter);
    return this.run(`delete from outbox_dead where ${where}`, ...values);
  }

  backlog(): Backlog[] {
    return this.all(
      `select queue, total(waiting) as waiting, total(dead) as dead, ${real('max(coalesce(? - min(oldest), 0), 0)')} as oldestMs
       from (
         select queue, count(*) as waiting, 0 as dead, min(stored_at) as oldest from outbox_events group by queue
         union all select queue, 0, count(*), null from outbox_dead group by queue
       ) group by queue`,
      this.now(),
    );
  }

  handlers(): HandlerRecord[] {
    const sql = `select name, queue, types, ${real('former')} as former, route, token from outbox_handlers order by name`;
    return this.all<Omit<HandlerRecord, 'types' | 'former'> & { types: string; former: number }>(sql).map((row) => ({
      ...row,
      types: JSON.parse(row.types) as string[],
      former: row.former === 1,
    }));
  }

  lockHandlers(): void {
    // A transaction has the whole file to itself.
  }

  saveHandler({ name, queue, types, former, route, token }: HandlerRecord): void {
    const sql = `insert or replace into outbox_handlers (name, queue, types, former, route, token, late)
      values (?, ?, ?, ?, ?, ?, 0)`;
    this.run(sql, name, queue, JSON.stringify(types), Number(former), route, token);
  }

  processes(): ProcessRecord[] {
    return this.all('select id, state from outbox_processes where alive_until > ? order by id', this.now());
  }

  saveProcess({ id, state }: ProcessRecord, aliveMs: number): void {
    const now = this.now();
    this.run('insert or replace into outbox_processes values (?, ?, ?)', id, state, now + Math.ceil(aliveMs));
    this.run('delete from outbox_processes where alive_until <= ?', now);
  }

  adopt(queue: string, from: string): void {
    const now = this.now();
    const moved = this.all<NewRow>(
      `update outbox_events set queue = ?, is_head = 0, due_at = case when key is null or key = ${UNKNOWN} then due_at end,
         lease = null, suspicion = ${SUSPECTED}
       where seq in (
         select seq from outbox_events where queue = ? and due_at is not null and (lease is null or due_at <= ?)
         union all select seq from outbox_events where queue = ? and due_at is null and key not in (
           select key from outbox_events where queue = ? and is_head = 1 and lease is not null and due_at > ?
         )
       ) returning key`,
      ...[queue, from, now, from, from, now],
    );
    for (const key of new Set(moved.map((row) => row.key))) this.promote({ queue, key }, now);
    this.run('update outbox_dead set queue = ? where queue = ?', queue, from);
    this.run('update or replace outbox_seen set queue = ? where queue = ?', queue, from);
  }

  retire(queue: string): number {
    const [events, dead] = ['events', 'dead', 'seen', 'wakes', 'handlers'].map((table) =>
      this.run(`delete from outbox_${table} where queue = ?`, queue),
    );
    return events + dead;
  }

  /** Makes the first row of a key its head, unless it has one, or an earlier row's key is unknown. */
  private promote({ queue, key }: Pick<NewRow, 'queue' | 'key'>, now: number): void {
    if (key === null || key === UNKNOWN_KEY) return;
    const [next] = this.all<{ seq: string; held: string | null }>(
      `select ${SEQ}, (
         select 'held' from outbox_events u indexed by outbox_events_unknown
         where u.key = ${UNKNOWN} and u.queue = e.queue and u.seq < e.seq
       ) as held
       from outbox_events e indexed by outbox_events_behind where queue = ? and key = ? and due_at is null
         and not exists (select 1 from outbox_events where queue = ? and key = ? and is_head = 1)
       order by e.seq limit 1`,
      ...[queue, key, queue, key],
    );
    if (next?.held) this.run('insert or ignore into outbox_wakes values (?, ?)', queue, key);
    else if (next) this.run('update outbox_events set is_head = 1, due_at = ? where seq = ?', now, next.seq);
  }

  /** Looks again at the keys that were held back. */
  private wake(queue: string, now: number): void {
    for (const row of this.all<NewRow>('delete from outbox_wakes where queue = ? returning queue, key', queue))
      this.promote(row, now);
  }

  /** Only the tests that apply, so that an index can serve them. */
  private deadWhere({ queue, id, key, minAgeMs, maxAgeMs }: DeadFilter, ...more: [string, Value][]): [string, Value[]] {
    const ago = (ms?: number | null): Value => (typeof ms === 'number' ? this.now() - ms : null);
    const all: [string, Value][] = [
      ['queue = ?', queue],
      ['id = ?', id],
      ['key = ?', key ?? null],
      ['died_at <= ?', ago(minAgeMs)],
      ['died_at >= ?', ago(maxAgeMs)],
    ];
    const tests = [...all, ...more].filter(([, value]) => value !== null);
    return [['1', ...tests.map(([test]) => test)].join(' and '), tests.map(([, value]) => value)];
  }

  private now(): number {
    return this.all<{ now: number }>("select round((julianday('now') - 2440587.5) * 86400000) as now")[0].now;
  }

  private run(sql: string, ...values: Value[]): number {
    return Number(this.prepared(sql).run(...values).changes);
  }

  private all<T>(sql: string, ...values: Value[]): T[] {
    return this.prepared(sql).all(...values) as T[];
  }

  private prepared(sql: string): Statement {
    let statement = this.statements.get(sql);
    if (!statement) this.statements.set(sql, (statement = this.database.prepare(sql) as Statement));
    return statement;
  }
}
