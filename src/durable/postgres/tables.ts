/** A name as SQL. Query builders look for `$`, `?` and `:` even inside quotes, so odd characters are escaped. */
export function quote(name: string): string {
  if (/^\w+$/.test(name)) return `"${name}"`;
  return `U&"${name.replace(/\W/gu, (char) => `\\+${char.codePointAt(0)!.toString(16).padStart(6, '0')}`)}"`;
}

// A later release adds a step, and never changes one.
const toVersion1 = (schema: string): string => `
create table ${schema}.outbox_version (version integer primary key);
insert into ${schema}.outbox_version values (1);

create table ${schema}.outbox_handlers (
  name text collate "C" primary key,
  queue text collate "C" not null,
  types text not null,
  former boolean not null,
  late boolean not null
);

create table ${schema}.outbox_events (
  seq bigint generated always as identity primary key,
  queue text collate "C" not null,
  type text collate "C" not null,
  id text not null,
  key text collate "C",
  digest text collate "C",
  service text,
  slot text collate "C",
  payload text not null,
  stored_at timestamptz not null default statement_timestamp(),
  due_at timestamptz,
  is_head boolean not null default false,
  lease text,
  attempts integer not null default 0,
  suspicion smallint not null default 0,
  error text
) with (autovacuum_vacuum_scale_factor = 0.02, vacuum_truncate = false);
create index outbox_events_due on ${schema}.outbox_events (queue, due_at, seq) where due_at is not null;
create index outbox_events_behind on ${schema}.outbox_events (queue, key, seq) where due_at is null;
create unique index outbox_events_head on ${schema}.outbox_events (queue, key) where is_head;
create unique index outbox_events_slot on ${schema}.outbox_events (slot) where slot is not null;

create table ${schema}.outbox_wakes (
  queue text collate "C" not null,
  seq bigint generated always as identity,
  key text collate "C" not null,
  primary key (queue, seq)
) with (vacuum_truncate = false);

create table ${schema}.outbox_seen (
  queue text collate "C" not null,
  digest text collate "C" not null,
  expires_at timestamptz,
  primary key (queue, digest)
);
create index outbox_seen_expiry on ${schema}.outbox_seen (expires_at) where expires_at is not null;

create table ${schema}.outbox_dead (
  seq bigint generated always as identity primary key,
  queue text collate "C" not null,
  type text collate "C" not null,
  id text not null,
  key text collate "C",
  digest text collate "C",
  service text,
  payload text not null,
  error text not null,
  died_at timestamptz not null default statement_timestamp()
);
`;

const toVersion2 = (schema: string): string => `
alter table ${schema}.outbox_events
  add column routed boolean not null default false,
  add column lacks text collate "C",
  add column run_end bigint;
update ${schema}.outbox_events set suspicion = 3 where due_at is not null and suspicion = 2;
drop index ${schema}.outbox_events_head;
create index outbox_events_head on ${schema}.outbox_events (queue, key, seq) where is_head;
create index outbox_events_unknown on ${schema}.outbox_events (queue, (seq + 0)) where key = '"unknown"';

alter table ${schema}.outbox_wakes add column woken_at timestamptz not null default statement_timestamp();

alter table ${schema}.outbox_dead
  add column routed boolean not null default false,
  add column attempts integer not null default 0;
create index outbox_dead_queue on ${schema}.outbox_dead (queue, seq);

alter table ${schema}.outbox_handlers
  alter column late set default false,
  add column route text,
  add column token text not null default '';
update ${schema}.outbox_handlers set token = left(md5(gen_random_uuid()::text), 12);

create table ${schema}.outbox_processes (
  id text collate "C" primary key,
  state text not null,
  alive_until timestamptz not null
);

delete from ${schema}.outbox_version;
insert into ${schema}.outbox_version values (2);
`;

/** The SQL that brings the tables from a version, or 0 for none, to this release's. `schema` is quoted, and exists. */
export const postgresMigration = (schema: string, from: number): string =>
  [toVersion1, toVersion2]
    .slice(from)
    .map((step) => step(schema))
    .join('');
