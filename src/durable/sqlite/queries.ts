// A key's rows wait without a `due_at`, but for one, its head. SQLite has one writer at a time, so whoever adds or
// deletes a row can choose the head on the spot. Every method runs inside a transaction.
import type {
  Backlog,
  Claim,
  ClaimedRow,
  DeadFilter,
  DeadRow,
  DelayedRow,
  Finished,
  HandlerRecord,
  Interest,
  Lease,
  NewRow,
  Outlook,
  Queries,
  Returned,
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
const COLUMNS = 'queue, type, id, key, digest, service, payload';
const LEASED = 'seq = ? and lease = ?';
const DEAD_FILTER = 'queue = coalesce(?, queue) and id = coalesce(?, id)';
const OF_INTEREST = 'queue = ? and due_at is not null and (? is null or type in (select value from json_each(?)))';
// Numbers are read as text or as reals, since a connection may be set to give integers as BigInt.
const SEQ = 'cast(seq as text) as seq';
const real = (value: string): string => `cast(${value} as real)`;

const valuesOf = (row: NewRow): Value[] => [row.queue, row.type, row.id, row.key, row.digest, row.service, row.payload];

function interestOf({ queue, types }: Interest): Value[] {
  const list = types && JSON.stringify(types);
  return [queue, list, list];
}

/** @internal */
export class SqliteQueries implements Queries {
  private readonly statements = new Map<string, Statement>();

  constructor(private readonly database: SqliteDatabase) {}

  version(): number {
    if (!this.all("select 1 from sqlite_master where name = 'outbox_version'").length) return 0;
    return this.all<{ version: number }>(`select ${real('max(version)')} as version from outbox_version`)[0].version;
  }

  append(rows: readonly NewRow[]): void {
    const now = this.now();
    const see = `insert into outbox_seen (queue, digest) values (?, ?)
      on conflict do update set expires_at = null where expires_at <= ?`;
    const insert = `insert into outbox_events (${COLUMNS}, stored_at, due_at) values (?, ?, ?, ?, ?, ?, ?, ?, ?)`;
    for (const row of rows) {
      if (row.digest !== null && !this.run(see, row.queue, row.digest, now)) continue;
      this.run(insert, ...valuesOf(row), now, row.key === null ? now : null);
      this.promote(row, now);
    }
  }

  schedule(row: DelayedRow): void {
    const now = this.now();
    const due = Math.ceil(row.at ?? now + row.delayMs!);
    this.cancel(row.slot);
    const sql = `insert into outbox_events (${COLUMNS}, slot, stored_at, due_at) values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`;
    this.run(sql, ...valuesOf(row), row.slot, Math.max(due, now), due);
  }

  cancel(slot: string): boolean {
    return this.run('delete from outbox_events where slot = ?', slot) > 0;
  }

  advance(): boolean {
    return false;
  }

  claim(claim: Claim): ClaimedRow[] {
    const now = this.now();
    const rows = this.all<ClaimedRow>(
      `select ${SEQ}, type, id, key, digest, service, payload, ${real('attempts')} as attempts,
         ${real('max(suspicion, lease is not null)')} as suspicion
       from outbox_events e where ${OF_INTEREST} and due_at <= ? order by due_at, e.seq limit ?`,
      ...interestOf(claim),
      now,
      claim.limit,
    );
    const sql = 'update outbox_events set lease = ?, due_at = ?, suspicion = ? where seq = ?';
    for (const { seq, suspicion } of rows) this.run(sql, claim.lease, now + Math.ceil(claim.leaseMs), suspicion, seq);
    return rows;
  }

  renew(rows: readonly Lease[], leaseMs: number): string[] {
    const until = this.now() + Math.ceil(leaseMs);
    const sql = `update outbox_events set due_at = ? where ${LEASED}`;
    return rows.filter(({ seq, lease }) => this.run(sql, until, seq, lease)).map(({ seq }) => seq);
  }

  markAlone({ seq, lease }: Lease): boolean {
    return this.run(`update outbox_events set suspicion = 2 where ${LEASED}`, seq, lease) > 0;
  }

  finish(rows: readonly Finished[]): number {
    const now = this.now();
    let finished = 0;
    for (const { seq, lease, dedupeMs, error } of rows) {
      if (error !== null) {
        const bury = `insert into outbox_dead (${COLUMNS}, error, died_at) select ${COLUMNS}, ?, ? from outbox_events`;
        this.run(`${bury} where ${LEASED}`, error, now, seq, lease);
      }
      const [row] = this.all<NewRow>(
        `delete from outbox_events where ${LEASED} returning queue, key, digest`,
        seq,
        lease,
      );
      if (!row) continue;
      finished++;
      this.promote(row, now);
      if (row.digest === null) continue;
      const same = 'where queue = ? and digest = ?';
      if (error !== null) this.run(`delete from outbox_seen ${same}`, row.queue, row.digest);
      else this.run(`update outbox_seen set expires_at = ? ${same}`, now + Math.ceil(dedupeMs!), row.queue, row.digest);
    }
    return finished;
  }

  putBack(rows: readonly Returned[]): void {
    const now = this.now();
    const sql = `update outbox_events set lease = null, due_at = ?, attempts = ?, suspicion = ?, error = coalesce(?, error)
      where ${LEASED}`;
    for (const { seq, lease, attempts, suspicion, delayMs, error } of rows)
      this.run(sql, now + Math.ceil(delayMs), attempts, suspicion, error, seq, lease);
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

  deadRows({ queue, id }: DeadFilter, after: string, limit: number): DeadRow[] {
    const sql = `select ${SEQ}, ${COLUMNS}, error from outbox_dead d where ${DEAD_FILTER} and d.seq > ? order by d.seq limit ?`;
    return this.all(sql, queue, id, after, limit);
  }

  lastDead(): string {
    return this.all<{ seq: string }>('select cast(coalesce(max(seq), 0) as text) as seq from outbox_dead')[0].seq;
  }

  takeDead(filter: DeadFilter, upTo: string, limit: number): DeadRow[] {
    const rows = this.deadRows(filter, '0', limit).filter(({ seq }) => BigInt(seq) <= BigInt(upTo));
    for (const { seq } of rows) this.run('delete from outbox_dead where seq = ?', seq);
    return rows;
  }

  deleteDead({ queue, id }: DeadFilter): number {
    return this.run(`delete from outbox_dead where ${DEAD_FILTER}`, queue, id);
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
    const sql = `select name, queue, types, ${real('former')} as former, ${real('late')} as late from outbox_handlers order by name`;
    return this.all<{ name: string; queue: string; types: string; former: number; late: number }>(sql).map((row) => ({
      ...row,
      types: JSON.parse(row.types) as string[],
      former: row.former === 1,
      late: row.late === 1,
    }));
  }

  lockHandlers(): void {
    // A transaction has the whole file to itself.
  }

  saveHandler({ name, queue, types, former, late }: HandlerRecord): void {
    const sql = 'insert or replace into outbox_handlers (name, queue, types, former, late) values (?, ?, ?, ?, ?)';
    this.run(sql, name, queue, JSON.stringify(types), Number(former), Number(late));
  }

  adopt(queue: string, from: string): void {
    const now = this.now();
    const moved = this.all<NewRow>(
      `update outbox_events set queue = ?, is_head = 0, due_at = case when key is null then due_at end,
         lease = null, suspicion = max(suspicion, lease is not null)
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
    const [events, dead] = ['events', 'dead', 'seen', 'handlers'].map((table) =>
      this.run(`delete from outbox_${table} where queue = ?`, queue),
    );
    return events + dead;
  }

  /** Makes the first row of a key its head, unless it has one. */
  private promote({ queue, key }: Pick<NewRow, 'queue' | 'key'>, now: number): void {
    if (key === null) return;
    this.run(
      `update outbox_events set is_head = 1, due_at = ?
       where not exists (select 1 from outbox_events where queue = ? and key = ? and is_head = 1) and seq = (
         select seq from outbox_events indexed by outbox_events_behind
         where queue = ? and key = ? and due_at is null order by seq limit 1
       )`,
      ...[now, queue, key, queue, key],
    );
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
