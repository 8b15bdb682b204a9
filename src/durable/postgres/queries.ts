// A key's rows wait without a `due_at`, but for one, its head.
// Writers only append: a keyed row, and a wake that asks a worker to look at that key. So they never wait for a worker.
// Whoever deletes a head makes the next row the head, or, seeing none, leaves a wake: one may be about to commit.
// A key without a head gets one from `advance` alone, which a lock keeps to one at a time.
//
// The pool's type parsers, or an ORM's, may give a number as anything. So every column is read as text, or by `Number`.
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
  type Once,
  type Outlook,
  type Overdue,
  type ProcessRecord,
  type Queries,
  type Returned,
  type Slot,
  UNKNOWN_KEY,
} from '../stores/contract.js';

/**
 * Runs a statement, or several without parameters, and gives the last one's rows.
 * A `long` one takes as long as its tables are large.
 */
export type Run = (sql: string, parameters: unknown[], length?: 'long') => Promise<unknown[]>;

/** How many wakes or digests one statement deletes. */
const SWEEP = 5000;
const UNKNOWN = `'${UNKNOWN_KEY}'`;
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
const isOf = (types: string, classes: string): string =>
  `case when (${types} is null or type = any(${types})) and (lacks is null or lacks = any(${classes})) then true else false end`;
const INTERESTS = records('queue text, types text[], classes text[]');
// A range in place of `=`, so that no index but one on (queue, key, seq) gives the order of these two.
const OF_KEY = 'e.queue = k.queue and e.key >= k.key and e.key <= k.key';
const FIRST = 'order by e.key, e.seq limit 1';
const LAST = 'order by e.key desc, e.seq desc limit 1';

const COLUMNS = 'queue, type, id, key, digest, service, payload, routed';
const NEW_ROW = 'queue text, type text, id text, key text, digest text, service text, payload text, routed boolean';
const NEW_VALUES = COLUMNS.replace('routed', 'routed is true');
const DEAD_COLUMNS = `seq::text, ${COLUMNS}::int, error, attempts, ${msOf('died_at')} as "diedAt"`;
const DEAD_FILTER = `($1::text is null or queue >= $1 and queue <= $1) and ($2::text is null or id = $2)
  and ($3::float8 is null or died_at <= ${after('-$3')}) and ($4::float8 is null or died_at >= ${after('-$4')})
  and ($5::text is null or key = $5)`;
const deadValues = ({ queue, id, key, minAgeMs, maxAgeMs }: DeadFilter): unknown[] => [
  queue,
  id,
  minAgeMs ?? null,
  maxAgeMs ?? null,
  key ?? null,
];
// With the queue in it, no index but outbox_dead_queue gives this order.
const deadOrder = ({ queue }: DeadFilter, direction = ''): string =>
  `order by ${queue === null ? '' : `d.queue ${direction},`} d.seq ${direction}`;

const hasKey = ({ key }: NewRow): boolean => key !== null && key !== UNKNOWN_KEY;

/** Makes numbers and booleans of those columns, whatever the driver made of them. */
function typed<T>(rows: unknown[], numbers: readonly (keyof T)[], flags: readonly (keyof T)[] = []): T[] {
  for (const row of rows as Record<keyof T, unknown>[]) {
    for (const name of numbers) if (row[name] !== null) row[name] = Number(row[name]);
    for (const name of flags) row[name] = Number(row[name]) === 1;
  }
  return rows as T[];
}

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
    private readonly takesOneParameter = isForeign,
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
    if (rows.length === 1 && !hasDigests && !once && !this.takesOneParameter) return this.appendOne(rows[0]);
    // A statement is planned each time, so it has only the parts that these rows need.
    const steps = [];
    let given = records(NEW_ROW);
    if (once) {
      // An open transaction may hold one of the digests. The caller then sets that event aside, and stores the rest.
      const impatient = hasDigests ? "where set_config('lock_timeout', '100ms', true) is not null" : '';
      steps.push(
        `spent as (delete from ${seen} where queue = ${TOKENS} and digest = $3)`,
        `token as (insert into ${seen} select ${TOKENS}, $2::text, ${NOW} + interval '1 day' ${impatient} on conflict do nothing returning 1)`,
      );
      given += ' where exists (select from token)';
    }
    steps.push(`r as (select *, row_number() over () as place from ${given})`);
    if (rows.some(hasKey))
      steps.push(
        `woken as (insert into ${wakes} (queue, key) select distinct queue, key from r where key <> ${UNKNOWN})`,
      );
    let sql = `insert into ${events} (${COLUMNS}, due_at) select ${NEW_VALUES},
      case when key is null or key = ${UNKNOWN} then ${NOW} end from r`;
    if (hasDigests) {
      // Counting `expired` makes it run first. Both steps lock in one order, so two senders cannot deadlock.
      steps.push(
        `expired as (
           delete from ${seen} where ctid = any(array(
             select s.ctid from ${seen} s join r using (queue, digest) where s.expires_at <= ${NOW}
             order by s.queue, s.digest for update of s
           )) returning 1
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
  private async appendOne(row: NewRow): Promise<void> {
    const { queue, type, id, key, service, payload, routed = false } = row;
    const insert = `insert into ${this.events} (queue, type, id, key, service, payload, routed, due_at)
      values ($1, $2, $3, $4, $5, $6, ${routed},`;
    const wake = `with woken as (insert into ${this.wakes} (queue, key) values ($1, $4))`;
    const sql = hasKey(row) ? `${wake} ${insert} null)` : `${insert} ${NOW})`;
    await this.run(sql, [queue, type, id, key, service, payload]);
  }

  async schedule(row: DelayedRow): Promise<void> {
    const replace = `update set queue = excluded.queue, type = excluded.type, id = excluded.id, payload = excluded.payload,
      stored_at = excluded.stored_at, due_at = excluded.due_at, lease = null, attempts = 0, suspicion = 0, error = null, lacks = null`;
    await this.run(
      `insert into ${this.events} (${COLUMNS}, slot, stored_at, due_at)
       select ${NEW_VALUES}, slot, greatest(due, ${NOW}), due
       from ${records(`${NEW_ROW}, slot text, "delayMs" float8, at float8`)},
         coalesce(${after('"delayMs"')}, to_timestamp(at / 1000)) as due
       on conflict (slot) where slot is not null do ${row.ifAbsent ? 'nothing' : replace}`,
      [JSON.stringify([row])],
    );
  }

  async slot(slot: string): Promise<Slot> {
    const [{ now, queue, payload }] = (await this.run(
      `with held as (select queue, payload from ${this.events} where slot = $1::text for update)
       select ${msOf(NOW)}::text as now, queue, payload from (select) one left join held on true`,
      [slot],
    )) as { now: string; queue: string | null; payload: string }[];
    return { now: Number(now), row: queue === null ? null : { queue, payload } };
  }

  async cancel(slot: string): Promise<boolean> {
    // A SELECT, since TypeORM gives the rows of a DELETE in another shape.
    const sql = `with gone as (delete from ${this.events} where slot = $1::text returning 1) select 1 as gone from gone`;
    return (await this.run(sql, [slot])).length > 0;
  }

  async advance(queue: string): Promise<boolean> {
    const { events, wakes } = this;
    const name = `'${queue.replaceAll("'", "''")}'`;
    // Two statements in one message, since the second must see what was committed while the first waited.
    const [{ taken, kept }] = typed<{ taken: number; kept: number }>(
      await this.run(
        `select pg_advisory_xact_lock(hashtextextended('outbox heads ' || ${name}, 0));
         with woken as (
           delete from ${wakes} where ctid = any(array(
             select ctid from ${wakes} where queue = ${name} order by seq limit ${SWEEP} for update skip locked
           )) returning queue, key
         ), ${this.promote(
           `select *, 0 as after, null::bigint as run_end from (select distinct queue, key from woken offset 0) k
            where (select true from ${events} e where ${OF_KEY} and is_head ${LAST}) is null`,
         )}, kept as (
           insert into ${wakes} (queue, key) select queue, key from next except select queue, key from promoted returning 1
         )
         select (select count(*) from woken) as taken, (select count(*) from kept) as kept`,
        [],
      ),
      ['taken', 'kept'],
    );
    return taken === SWEEP && kept < taken;
  }

  /**
   * The steps `next`, the first row of each of these keys, and `promoted`, those of them that have become heads.
   *
   * Somebody's old snapshot keeps every deleted row in the indexes, and a search from a key's start reads them all. So
   * that search also notes the key's last row, as `run_end`, and up to there each search starts `after` the row before.
   * A row that commits late, with a lower `seq`, waits for the end of the run. No row of the run was sent after its commit.
   */
  private promote(keys: string): string {
    const { events } = this;
    return `next as (
      select k.queue, k.key, n.seq, n.place,
        coalesce(k.run_end, (select seq from ${events} e where ${OF_KEY} and due_at is null ${LAST})) as run_end,
        ${this.firstUnknown('k.queue', 'and u.seq + 0 > k.after and u.seq + 0 < n.seq')} as held_by
      from (${keys}) k, lateral (
        select ctid as place, seq from ${events} e where ${OF_KEY} and due_at is null and e.seq > k.after ${FIRST}
      ) n
    ), promoted as (
      update ${events} set is_head = true, due_at = ${NOW},
        run_end = ((select jsonb_object_agg(seq, run_end) from next) ->> seq::text)::bigint
      where ctid = any(array(
        select ctid from ${events} where case when due_at is null then true else false end
          and ctid = any(array(select place from next where held_by is null)) for update skip locked
      )) returning queue, key
    )`;
  }

  async claim({ queue, types, classes, limit, maxBytes, withinMs, lease, leaseMs }: Claim): Promise<ClaimedRow[]> {
    // It spares the search the deleted rows that an old snapshot keeps.
    const isRecent = withinMs === undefined ? '' : `and due_at >= ${after(`-${Math.ceil(withinMs)}`)}`;
    // The limit is a subquery, so that the planner prefers the plan that gives its first row soonest.
    const rows = await this.run(
      `update ${this.events} set due_at = ${after('$5::float8')}, lease = $4,
         suspicion = suspicion + (lease is not null and suspicion < 2)::int
       where ctid = any(array(
         select ctid from (
           select ctid, sum(bytes) over (rows unbounded preceding) - bytes as before from (
             select ctid, octet_length(payload) as bytes from ${this.events}
             where queue = $1 and due_at <= ${NOW} ${isRecent} and ${isOf('$2::text[]', '$6::text[]')}
             order by due_at, seq limit (select $3::int) for update skip locked
           ) due
         ) counted where before < $7
       )) returning seq::text, type, id, key, digest, service, payload, routed::int, attempts, suspicion`,
      [queue, types, limit, lease, leaseMs, classes, maxBytes],
    );
    return typed<ClaimedRow>(rows, ['attempts', 'suspicion'], ['routed']).sort((a, b) => Number(a.seq) - Number(b.seq));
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
    const sql = `update ${this.events} set suspicion = 3 where seq = $1 and lease = $2 returning 1`;
    return (await this.run(sql, [seq, lease])).length > 0;
  }

  async finish(rows: readonly Finished[]): Promise<string[]> {
    const { events, wakes, seen, dead } = this;
    const parameters: unknown[] = leases(rows);
    const isDead = rows.some(({ error }) => error !== null);
    const steps = [
      `gone as (delete from ${events} e where ${LEASED} returning seq, run_end, ${isDead ? COLUMNS : 'queue, key, digest'})`,
    ];
    if (rows.some(({ keyed }) => keyed)) {
      steps.push(
        this.promote(
          `select queue, key, case when seq < run_end then seq else 0 end as after,
             case when seq < run_end then run_end end as run_end
           from gone where key <> ${UNKNOWN}`,
        ),
        `woken as (
           insert into ${wakes} (queue, key)
           select queue, key from gone where key <> ${UNKNOWN} except select queue, key from promoted
         )`,
      );
    }
    if (isDead || rows.some(({ dedupeMs }) => dedupeMs !== null)) {
      parameters.push(JSON.stringify(rows));
      const same = '(s.queue, s.digest) = (ended.queue, ended.digest)';
      steps.push(
        `ended as (
           select * from gone
           join json_to_recordset($3::text::json) as r(seq bigint, "dedupeMs" float8, error text, attempts int) using (seq)
         )`,
        `kept as (update ${seen} s set expires_at = ${after('"dedupeMs"')} from ended where ${same} and error is null)`,
      );
      if (isDead) {
        steps.push(
          `unseen as (delete from ${seen} s using ended where ${same} and error is not null)`,
          `buried as (
             insert into ${dead} (${COLUMNS}, error, attempts)
             select ${COLUMNS}, error, attempts from ended where error is not null order by seq
           )`,
        );
      }
    }
    const sql = `with ${steps.join(', ')} select string_agg(seq::text, ',') as gone from gone`;
    const [{ gone }] = (await this.run(sql, parameters)) as { gone: string | null }[];
    return gone?.split(',') ?? [];
  }

  async putBack(rows: readonly Returned[]): Promise<void> {
    await this.run(
      `update ${this.events} e
       set lease = null, due_at = ${after('r."delayMs"')}, attempts = r.attempts, suspicion = r.suspicion,
         error = coalesce(r.error, e.error), lacks = coalesce(r.lacks, e.lacks)
       from ${records('seq bigint, lease text, attempts int, suspicion int, "delayMs" float8, error text, lacks text')}
       where e.seq = any($2::bigint[]) and (e.seq, e.lease) = (r.seq, r.lease)`,
      [JSON.stringify(rows), rows.map(({ seq }) => seq)],
    );
  }

  async setKeys(rows: readonly Keyed[]): Promise<void> {
    await this.run(
      `with keyed as (
         update ${this.events} e set key = $3::jsonb ->> seq::text, lease = null, suspicion = 0,
           due_at = case when $3::jsonb ->> seq::text is null then ${NOW} end
         where ${LEASED} returning queue, key
       ) insert into ${this.wakes} (queue, key) select distinct queue, key from keyed where key is not null`,
      [...leases(rows), JSON.stringify(Object.fromEntries(rows.map(({ seq, key }) => [seq, key])))],
    );
  }

  async peek(interests: readonly Interest[]): Promise<Outlook[]> {
    const rows = await this.run(
      `select r.queue, (${this.isWoken()})::int as woken, ${msOf(`${this.firstDue('true')} - ${NOW}`)} as "dueInMs"
       from ${INTERESTS}`,
      [JSON.stringify(interests)],
    );
    return typed<Outlook>(rows, ['dueInMs'], ['woken']);
  }

  async isBusy(interests: readonly Interest[]): Promise<boolean> {
    const first = this.firstDue(`case when due_at <= ${NOW} or lease is not null then true else false end`);
    const sql = `select 1 from ${INTERESTS} where ${this.isWoken()} or ${first} is not null`;
    return (await this.run(sql, [JSON.stringify(interests)])).length > 0;
  }

  /** The wakes of keys that are held back stay, so they count only once every key is known. */
  private isWoken(): string {
    return `(select seq from ${this.wakes} w where w.queue = r.queue order by seq limit 1) is not null and ${this.firstUnknown('r.queue')} is null`;
  }

  /** Its index is on `seq + 0`, so that the planner cannot take the primary key for it. */
  private firstUnknown(queue: string, condition = ''): string {
    return `(
      select seq from ${this.events} u where u.key = ${UNKNOWN} and u.queue = ${queue} ${condition} order by u.seq + 0 limit 1
    )`;
  }

  private firstDue(condition: string): string {
    return `(
      select due_at from ${this.events} e
      where e.queue = r.queue and due_at is not null and ${isOf('r.types', 'r.classes')} and ${condition}
      order by due_at limit 1
    )`;
  }

  async overdue(queues: readonly string[]): Promise<Overdue[]> {
    const rows = await this.run(
      `select r.queue, ${msOf(`${NOW} - since`)} as ms, type, lacks from unnest($1::text[]) as r(queue), lateral (
         (select due_at as since, type, lacks from ${this.events} e where e.queue = r.queue and due_at <= ${NOW} order by due_at limit 1)
         union all (select woken_at, null, null from ${this.wakes} w where w.queue = r.queue order by seq limit 1)
         order by type limit 1
       ) first`,
      [queues],
    );
    return typed<Overdue>(rows, ['ms']);
  }

  async hasLine(queue: string, key: string): Promise<boolean> {
    const sql = `select 1 from (select $1::text as queue, $2::text as key) k,
      lateral (select from ${this.events} e where ${OF_KEY} and due_at is null ${LAST}) last`;
    return (await this.run(sql, [queue, key])).length > 0;
  }

  async age(ms: number): Promise<void> {
    const span = "$1::float8 * interval '1 millisecond'";
    await this.run(
      `with digests as (update ${this.seen} set expires_at = expires_at - ${span})
       update ${this.events} set due_at = due_at - ${span}, stored_at = stored_at - ${span}`,
      [ms],
      'long',
    );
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

  async deadRows(filter: DeadFilter, from: string | null, limit: number, newestFirst = false): Promise<DeadRow[]> {
    const rows = await this.run(
      `select ${DEAD_COLUMNS} from ${this.dead} d
       where ${DEAD_FILTER} and ($6::bigint is null or seq ${newestFirst ? '<' : '>'} $6)
       ${deadOrder(filter, newestFirst ? 'desc' : '')} limit $7`,
      [...deadValues(filter), from, limit],
      'long',
    );
    return typed<DeadRow>(rows, ['attempts', 'diedAt'], ['routed']);
  }

  countDead(filter: DeadFilter): Promise<number> {
    return this.count(`select count(*) from ${this.dead} where ${DEAD_FILTER}`, deadValues(filter), 'long');
  }

  async lastDead(): Promise<string> {
    const [row] = await this.run(`select coalesce(max(seq), 0)::text as seq from ${this.dead}`, []);
    return (row as { seq: string }).seq;
  }

  async takeDead(filter: DeadFilter, upTo: string, limit: number): Promise<DeadRow[]> {
    const rows = await this.run(
      `with taken as (
         delete from ${this.dead} where ctid = any(array(
           select ctid from ${this.dead} d where ${DEAD_FILTER} and seq <= $6 ${deadOrder(filter)} limit $7 for update skip locked
         )) returning *
       ) select ${DEAD_COLUMNS} from taken order by taken.seq`,
      [...deadValues(filter), upTo, limit],
      'long',
    );
    return typed<DeadRow>(rows, ['attempts', 'diedAt'], ['routed']);
  }

  deleteDead(filter: DeadFilter): Promise<number> {
    const sql = `with gone as (delete from ${this.dead} where ${DEAD_FILTER} returning 1) select count(*) from gone`;
    return this.count(sql, deadValues(filter), 'long');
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
    return typed<Backlog>(rows, ['waiting', 'dead', 'oldestMs']);
  }

  async handlers(): Promise<HandlerRecord[]> {
    const rows = await this.run(
      `select name, queue, types, former::int, route, token from ${this.names} order by name`,
      [],
    );
    return typed<Omit<HandlerRecord, 'types'> & { types: string }>(rows, [], ['former']).map((row) => ({
      ...row,
      types: JSON.parse(row.types) as string[],
    }));
  }

  async lockHandlers(): Promise<void> {
    await this.run('select pg_advisory_xact_lock(hashtextextended($1, 0))', [`outbox ${this.schema}`]);
  }

  async saveHandler({ name, queue, types, former, route, token }: HandlerRecord): Promise<void> {
    await this.run(
      `insert into ${this.names} (name, queue, types, former, route, token) values ($1, $2, $3, $4, $5, $6)
       on conflict (name) do update set queue = $2, types = $3, former = $4, route = $5, token = $6`,
      [name, queue, JSON.stringify(types), former, route, token],
    );
  }

  async processes(): Promise<ProcessRecord[]> {
    const sql = `select id, state from ${this.schema}.outbox_processes where alive_until > ${NOW} order by id`;
    return (await this.run(sql, [])) as ProcessRecord[];
  }

  async saveProcess({ id, state }: ProcessRecord, aliveMs: number): Promise<void> {
    const table = `${this.schema}.outbox_processes`;
    // Counting `saved` makes it run first, so that it holds no other's row while it waits for its own.
    await this.run(
      `with saved as (
         insert into ${table} values ($1, $2, ${after('$3::float8')})
         on conflict (id) do update set state = $2, alive_until = excluded.alive_until returning 1
       ) delete from ${table} where id = any(array(
         select id from ${table} where (select count(*) from saved) > 0 and alive_until <= ${NOW} and id <> $1
         for update skip locked
       ))`,
      [id, state, aliveMs],
    );
  }

  async adopt(queue: string, from: string): Promise<void> {
    const { events, wakes, seen, dead } = this;
    const isLeased = `lease is not null and due_at > ${NOW}`;
    await this.run(
      `with moved as (
         update ${events} set queue = $1, is_head = false, run_end = null,
           due_at = case when key is null or key = ${UNKNOWN} then due_at end,
           lease = null, suspicion = suspicion + (lease is not null and suspicion < 2)::int
         where queue = $2 and (due_at is null or due_at is not null and not (${isLeased}))
           and (key is null or key not in (select key from ${events} where queue = $2 and is_head and ${isLeased}))
         returning key
       ), woken as (insert into ${wakes} (queue, key) select distinct $1, key from moved where key <> ${UNKNOWN}),
       stale as (delete from ${wakes} where queue = $2),
       buried as (update ${dead} set queue = $1 where ctid = any(array(
         select ctid from ${dead} where queue >= $2 and queue <= $2 order by queue, seq limit (select null::int)
       ))),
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
// The lists are text, which every ORM passes on unchanged.
const LEASED =
  "e.seq = any(string_to_array($1::text, ',')::bigint[]) and e.lease = any(string_to_array($2::text, ','))";
const leases = (rows: readonly Lease[]): string[] => [
  rows.map(({ seq }) => seq).join(),
  [...new Set(rows.map(({ lease }) => lease))].join(),
];
