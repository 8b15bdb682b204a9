// A key's rows wait without a `due_at`, but for one, its head. A unique index keeps it to one.
// Writers only append: a keyed row, and a wake that asks a worker to look at that key. So they never wait for a worker.
// Whoever deletes a head makes the next row the head, or, seeing none, leaves a wake: one may be about to commit.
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
  Once,
  Outlook,
  Queries,
  Returned,
} from '../stores/contract.js';

/** Runs a statement, and gives its rows. A `long` one takes as long as its tables are large. */
export type Run = (sql: string, parameters: unknown[], length?: 'long') => Promise<unknown[]>;

/** How many wakes or digests one statement deletes. */
const SWEEP = 5000;
const UNIQUE_VIOLATION = '23505';
/** The queue of the tokens in outbox_seen. No user's name has brackets. */
const TOKENS = "'(stored)'";

// Not now(), which stands still during a transaction.
const NOW = 'statement_timestamp()';
const after = (ms: string): string => `${NOW} + ${ms} * interval '1 millisecond'`;
const msOf = (interval: string): string => `(extract(epoch from ${interval}) * 1000)::float8`;
// The one form of parameter that every query builder passes on unchanged.
const JSON_PARAMETER = '$1::text::json';
const records = (columns: string): string => `json_to_recordset(${JSON_PARAMETER}) as r(${columns})`;
// A queue's statistics are always out of date. CASE hides this test from the planner, which would else expect so few
// rows that it sorts the whole queue.
const isOf = (types: string): string => `case when ${types} is null or type = any(${types}) then true else false end`;

const COLUMNS = 'queue, type, id, key, digest, service, payload';
const NEW_ROW = COLUMNS.replace(/\w+/g, '$& text');
const DEAD_FILTER = '($1::text is null or queue = $1) and ($2::text is null or id = $2)';

export class PostgresQueries implements Queries {
  private readonly events: string;
  private readonly wakes: string;
  private readonly seen: string;
  private readonly dead: string;
  private readonly names: string;

  /** `schema` is quoted. With `isForeign` the statements go through a query builder, which gets one parameter. */
  constructor(
    private readonly run: Run,
    private readonly schema: string,
    readonly isForeign = false,
  ) {
    this.events = `${schema}.outbox_events`;
    this.wakes = `${schema}.outbox_wakes`;
    this.seen = `${schema}.outbox_seen`;
    this.dead = `${schema}.outbox_dead`;
    this.names = `${schema}.outbox_handlers`;
  }

  async append(rows: readonly NewRow[], once?: Once): Promise<void> {
    const { events, wakes, seen } = this;
    const hasDigests = rows.some(({ digest }) => digest !== null);
    if (rows.length === 1 && !hasDigests && !once && !this.isForeign) return this.appendOne(rows[0]);
    // A statement is planned each time, so it has only the parts that these rows need.
    const steps = [];
    let given = records(NEW_ROW);
    if (once) {
      steps.push(
        `spent as (delete from ${seen} where queue = ${TOKENS} and digest = $3)`,
        `token as (insert into ${seen} values (${TOKENS}, $2, ${NOW} + interval '1 day') on conflict do nothing returning 1)`,
      );
      given += ' where exists (select from token)';
    }
    steps.push(`r as (select *, row_number() over () as place from ${given})`);
    if (rows.some(({ key }) => key !== null))
      steps.push(
        `woken as (insert into ${wakes} (queue, key) select distinct queue, key from r where key is not null)`,
      );
    let sql = `insert into ${events} (${COLUMNS}, due_at) select ${COLUMNS}, case when key is null then ${NOW} end from r`;
    if (hasDigests) {
      // Counting `expired` makes it run first.
      steps.push(
        `expired as (
           delete from ${seen} s using r where (s.queue, s.digest) = (r.queue, r.digest) and s.expires_at <= ${NOW} returning 1
         )`,
        `fresh as (
           insert into ${seen} (queue, digest) select distinct queue, digest from r
           where digest is not null and (select count(*) from expired) >= 0 order by queue, digest
           on conflict do nothing returning queue, digest
         )`,
      );
      sql += ` where digest is null or place in (select min(place) from r join fresh using (queue, digest) group by queue, digest)
        order by place`;
    }
    await this.run(`with ${steps.join(', ')} ${sql}`, [
      JSON.stringify(rows),
      ...(once ? [once.token, once.spent] : []),
    ]);
  }

  /** The commonest case, in the form that is quickest to plan. */
  private async appendOne({ queue, type, id, key, service, payload }: NewRow): Promise<void> {
    const insert = `insert into ${this.events} (queue, type, id, key, service, payload, due_at) values ($1, $2, $3, $4, $5, $6,`;
    const wake = `with woken as (insert into ${this.wakes} (queue, key) values ($1, $4))`;
    const sql = key === null ? `${insert} ${NOW})` : `${wake} ${insert} null)`;
    await this.run(sql, [queue, type, id, key, service, payload]);
  }

  async schedule(row: DelayedRow): Promise<void> {
    await this.run(
      `insert into ${this.events} (${COLUMNS}, slot, stored_at, due_at)
       select ${COLUMNS}, slot, greatest(due, ${NOW}), due
       from ${records(`${NEW_ROW}, slot text, "delayMs" float8, at float8`)},
         coalesce(${after('"delayMs"')}, to_timestamp(at / 1000)) as due
       on conflict (slot) where slot is not null do update
       set payload = excluded.payload, stored_at = excluded.stored_at, due_at = excluded.due_at,
         lease = null, attempts = 0, suspicion = 0, error = null`,
      [JSON.stringify([row])],
    );
  }

  async cancel(slot: string): Promise<boolean> {
    // A SELECT, since TypeORM gives the rows of a DELETE in another shape.
    const sql = `with gone as (delete from ${this.events} where slot = $1::text returning 1) select 1 as gone from gone`;
    return (await this.run(sql, [slot])).length > 0;
  }

  async advance(queue: string): Promise<boolean> {
    const { events, wakes } = this;
    try {
      const taken = await this.count(
        `with woken as (
           delete from ${wakes} where ctid = any(array(
             select ctid from ${wakes} where queue = $1 order by seq limit ${SWEEP} for update skip locked
           )) returning queue, key
         ), ${this.promote(
           `(select * from (select distinct queue, key from woken offset 0) w
             where (select true from ${events} e where (e.queue, e.key) = (w.queue, w.key) and is_head) is null)`,
         )}
         select count(*) from woken`,
        [queue],
      );
      return taken === SWEEP;
    } catch (error) {
      // Two workers chose different heads for a key. This one's wakes are back in the table.
      if ((error as { code?: string }).code === UNIQUE_VIOLATION) return true;
      throw error;
    }
  }

  /** The step `promoted`: makes the first row of each of these keys its head, unless another worker is doing so. */
  private promote(keys: string): string {
    // A range in place of `=`, so that no index but outbox_events_behind gives this order.
    return `promoted as (
      update ${this.events} set is_head = true, due_at = ${NOW} where ctid = any(array(
        select ctid from ${this.events} where case when due_at is null then true else false end and ctid = any(array(
          select (
            select ctid from ${this.events} e
            where e.queue = k.queue and e.key >= k.key and e.key <= k.key and due_at is null order by e.key, e.seq limit 1
          ) from ${keys} k
        )) for update skip locked
      )) returning queue, key
    )`;
  }

  async claim({ queue, types, limit, lease, leaseMs }: Claim): Promise<ClaimedRow[]> {
    // The limit is a subquery, so that the planner prefers the plan that gives its first row soonest.
    const rows = await this.run(
      `update ${this.events} set due_at = ${after('$5::float8')}, lease = $4,
         suspicion = case when lease is null then suspicion else greatest(suspicion, 1) end
       where ctid = any(array(
         select ctid from ${this.events} where queue = $1 and due_at <= ${NOW} and ${isOf('$2::text[]')}
         order by due_at, seq limit (select $3::int) for update skip locked
       )) returning seq::text, type, id, key, digest, service, payload, attempts, suspicion`,
      [queue, types, limit, lease, leaseMs],
    );
    return (rows as ClaimedRow[]).sort((a, b) => Number(a.seq) - Number(b.seq));
  }

  async renew(rows: readonly Lease[], leaseMs: number): Promise<string[]> {
    // A row that is locked is being finished, and must not hold up the others.
    const held = await this.run(
      `with held as (select e.seq, e.lease from ${this.events} e where ${LEASED}),
       renewed as (
         update ${this.events} set due_at = ${after('$3::float8')}
         where seq = any(array(select seq from ${this.events} e where ${LEASED} for update skip locked))
       )
       select seq::text from held`,
      [...leases(rows), leaseMs],
    );
    return (held as { seq: string }[]).map(({ seq }) => seq);
  }

  async markAlone({ seq, lease }: Lease): Promise<boolean> {
    const sql = `update ${this.events} set suspicion = 2 where seq = $1 and lease = $2 returning 1`;
    return (await this.run(sql, [seq, lease])).length > 0;
  }

  finish(rows: readonly Finished[]): Promise<number> {
    const { events, wakes, seen, dead } = this;
    const parameters: unknown[] = leases(rows);
    const isDead = rows.some(({ error }) => error !== null);
    const steps = [
      `gone as (delete from ${events} e where ${LEASED} returning seq, ${isDead ? COLUMNS : 'queue, key, digest'})`,
    ];
    if (rows.some(({ keyed }) => keyed)) {
      steps.push(
        this.promote('(select queue, key from gone where key is not null)'),
        `woken as (
           insert into ${wakes} (queue, key)
           select queue, key from gone where key is not null except select queue, key from promoted
         )`,
      );
    }
    if (isDead || rows.some(({ dedupeMs }) => dedupeMs !== null)) {
      parameters.push(
        rows.map(({ dedupeMs }) => dedupeMs),
        rows.map(({ error }) => error),
      );
      const same = '(s.queue, s.digest) = (ended.queue, ended.digest)';
      steps.push(
        'ended as (select * from gone join unnest($1::bigint[], $3::float8[], $4::text[]) as r(seq, ms, error) using (seq))',
        `kept as (update ${seen} s set expires_at = ${after('ms')} from ended where ${same} and error is null)`,
      );
      if (isDead) {
        steps.push(
          `unseen as (delete from ${seen} s using ended where ${same} and error is not null)`,
          `buried as (
             insert into ${dead} (${COLUMNS}, error) select ${COLUMNS}, error from ended where error is not null order by seq
           )`,
        );
      }
    }
    return this.count(`with ${steps.join(', ')} select count(*) from gone`, parameters);
  }

  async putBack(rows: readonly Returned[]): Promise<void> {
    await this.run(
      `update ${this.events} e
       set lease = null, due_at = ${after('r."delayMs"')}, attempts = r.attempts, suspicion = r.suspicion,
         error = coalesce(r.error, e.error)
       from ${records('seq bigint, lease text, attempts int, suspicion int, "delayMs" float8, error text')}
       where e.seq = any($2::bigint[]) and (e.seq, e.lease) = (r.seq, r.lease)`,
      [JSON.stringify(rows), rows.map(({ seq }) => seq)],
    );
  }

  async peek(interests: readonly Interest[]): Promise<Outlook[]> {
    const rows = await this.run(
      `select r.queue, ${this.firstWake()} is not null as woken, ${msOf(`${this.firstDue('true')} - ${NOW}`)} as "dueInMs"
       from ${records('queue text, types text[]')}`,
      [JSON.stringify(interests)],
    );
    return rows as Outlook[];
  }

  async isBusy(interests: readonly Interest[]): Promise<boolean> {
    const first = this.firstDue(`case when due_at <= ${NOW} or lease is not null then true else false end`);
    const sql = `select 1 from ${records('queue text, types text[]')} where ${this.firstWake()} is not null or ${first} is not null`;
    return (await this.run(sql, [JSON.stringify(interests)])).length > 0;
  }

  private firstWake(): string {
    return `(select seq from ${this.wakes} w where w.queue = r.queue order by seq limit 1)`;
  }

  private firstDue(condition: string): string {
    return `(
      select due_at from ${this.events} e
      where e.queue = r.queue and due_at is not null and ${isOf('r.types')} and ${condition} order by due_at limit 1
    )`;
  }

  async forget(): Promise<boolean> {
    const deleted = await this.count(
      `with gone as (
         delete from ${this.seen} where ctid = any(array(
           select ctid from ${this.seen} where expires_at <= ${NOW} order by expires_at limit ${SWEEP} for update skip locked
         )) returning 1
       ) select count(*) from gone`,
      [],
    );
    return deleted === SWEEP;
  }

  async deadRows({ queue, id }: DeadFilter, from: string, limit: number): Promise<DeadRow[]> {
    const sql = `select seq::text, ${COLUMNS}, error from ${this.dead} d where ${DEAD_FILTER} and seq > $3 order by d.seq limit $4`;
    return (await this.run(sql, [queue, id, from, limit], 'long')) as DeadRow[];
  }

  async lastDead(): Promise<string> {
    const [row] = await this.run(`select coalesce(max(seq), 0)::text as seq from ${this.dead}`, []);
    return (row as { seq: string }).seq;
  }

  async takeDead({ queue, id }: DeadFilter, upTo: string, limit: number): Promise<DeadRow[]> {
    const rows = await this.run(
      `with taken as (
         delete from ${this.dead} where seq = any(array(
           select seq from ${this.dead} where ${DEAD_FILTER} and seq <= $3 order by seq limit $4 for update skip locked
         )) returning *
       ) select seq::text, ${COLUMNS}, error from taken order by taken.seq`,
      [queue, id, upTo, limit],
      'long',
    );
    return rows as DeadRow[];
  }

  deleteDead({ queue, id }: DeadFilter): Promise<number> {
    const sql = `with gone as (delete from ${this.dead} where ${DEAD_FILTER} returning 1) select count(*) from gone`;
    return this.count(sql, [queue, id], 'long');
  }

  async backlog(): Promise<Backlog[]> {
    const rows = await this.run(
      `select queue, coalesce(waiting, 0)::float8 as waiting, coalesce(dead, 0)::float8 as dead,
         greatest(${msOf(`${NOW} - oldest`)}, 0) as "oldestMs"
       from (select queue, count(*) as waiting, min(stored_at) as oldest from ${this.events} group by queue) e
       full join (select queue, count(*) as dead from ${this.dead} group by queue) d using (queue)`,
      [],
      'long',
    );
    return rows as Backlog[];
  }

  async handlers(): Promise<HandlerRecord[]> {
    const rows = await this.run(`select name, queue, types, former, late from ${this.names} order by name`, []);
    return (rows as (HandlerRecord & { types: string })[]).map((row) => ({
      ...row,
      types: JSON.parse(row.types) as string[],
    }));
  }

  async lockHandlers(): Promise<void> {
    await this.run('select pg_advisory_xact_lock(hashtextextended($1, 0))', [`outbox ${this.schema}`]);
  }

  async saveHandler({ name, queue, types, former, late }: HandlerRecord): Promise<void> {
    await this.run(
      `insert into ${this.names} (name, queue, types, former, late) values ($1, $2, $3, $4, $5)
       on conflict (name) do update set queue = $2, types = $3, former = $4, late = $5`,
      [name, queue, JSON.stringify(types), former, late],
    );
  }

  async adopt(queue: string, from: string): Promise<void> {
    const { events, wakes, seen, dead } = this;
    const isLeased = `lease is not null and due_at > ${NOW}`;
    await this.run(
      `with moved as (
         update ${events} set queue = $1, is_head = false, due_at = case when key is null then due_at end,
           lease = null, suspicion = case when lease is null then suspicion else greatest(suspicion, 1) end
         where queue = $2 and (due_at is null or due_at is not null and not (${isLeased}))
           and (key is null or key not in (select key from ${events} where queue = $2 and is_head and ${isLeased}))
         returning key
       ), woken as (insert into ${wakes} (queue, key) select distinct $1, key from moved where key is not null),
       stale as (delete from ${wakes} where queue = $2),
       buried as (update ${dead} set queue = $1 where queue = $2),
       old as (delete from ${seen} where queue = $2 returning digest, expires_at)
       insert into ${seen} (queue, digest, expires_at) select $1, digest, expires_at from old on conflict do nothing`,
      [queue, from],
      'long',
    );
  }

  retire(queue: string): Promise<number> {
    const tables = [this.events, this.dead, this.wakes, this.seen, this.names];
    const steps = tables.map((table, at) => `gone${at} as (delete from ${table} where queue = $1 returning 1)`);
    const sql = `with ${steps.join(', ')} select (select count(*) from gone0) + (select count(*) from gone1) as count`;
    return this.count(sql, [queue], 'long');
  }

  private async count(...statement: Parameters<Run>): Promise<number> {
    const [row] = await this.run(...statement);
    return Number((row as { count: unknown }).count);
  }
}

// Each row is found by its `seq`. A lease is never given twice, and a process keeps one lease for a row, so it is enough
// that the row has any of these.
const LEASED = 'e.seq = any($1::bigint[]) and e.lease = any($2::text[])';
const leases = (rows: readonly Lease[]): string[][] => [
  rows.map(({ seq }) => seq),
  [...new Set(rows.map(({ lease }) => lease))],
];
