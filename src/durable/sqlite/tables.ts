// A later release adds a step, and never changes one. Times are milliseconds since 1970.
const TO_VERSION_1 = `
create table outbox_version (version integer primary key);
insert into outbox_version values (1);

create table outbox_handlers (
  name text primary key,
  queue text not null,
  types text not null,
  former integer not null,
  late integer not null
);

create table outbox_events (
  seq integer primary key autoincrement,
  queue text not null,
  type text not null,
  id text not null,
  key text,
  digest text,
  service text,
  slot text,
  payload text not null,
  stored_at integer not null,
  due_at integer,
  is_head integer not null default 0,
  lease text,
  attempts integer not null default 0,
  suspicion integer not null default 0,
  error text
);
create index outbox_events_due on outbox_events (queue, due_at, seq) where due_at is not null;
create index outbox_events_behind on outbox_events (queue, key, seq) where due_at is null;
create unique index outbox_events_head on outbox_events (queue, key) where is_head = 1;
create unique index outbox_events_slot on outbox_events (slot) where slot is not null;

create table outbox_seen (
  queue text not null,
  digest text not null,
  expires_at integer,
  primary key (queue, digest)
) without rowid;
create index outbox_seen_expiry on outbox_seen (expires_at) where expires_at is not null;

create table outbox_dead (
  seq integer primary key autoincrement,
  queue text not null,
  type text not null,
  id text not null,
  key text,
  digest text,
  service text,
  payload text not null,
  error text not null,
  died_at integer not null
);
`;

const TO_VERSION_2 = `
alter table outbox_events add column routed integer not null default 0;
alter table outbox_events add column lacks text;
update outbox_events set suspicion = 3 where due_at is not null and suspicion = 2;
create index outbox_events_unknown on outbox_events (queue, seq) where key = '"unknown"';

create table outbox_wakes (queue text not null, key text not null, primary key (queue, key)) without rowid;

alter table outbox_dead add column routed integer not null default 0;
alter table outbox_dead add column attempts integer not null default 0;
create index outbox_dead_queue on outbox_dead (queue, seq);

alter table outbox_handlers add column route text;
alter table outbox_handlers add column token text not null default '';
update outbox_handlers set token = lower(hex(randomblob(6)));

create table outbox_processes (id text primary key, state text not null, alive_until integer not null);

delete from outbox_version;
insert into outbox_version values (2);
`;

/** The SQL that brings the tables from a version, or 0 for none, to this release's. */
export const sqliteMigration = (from: number): string => [TO_VERSION_1, TO_VERSION_2].slice(from).join('');
