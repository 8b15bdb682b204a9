import { openOutbox, sqliteStore } from 'tsyringe-event-aggregator/durable';
import { deferred, rejection } from '../support/async.js';
import { fail, setUp } from '../support/bus.js';
import { Placed, replica } from './app.js';
import { afterTest, eventually, newSqlite, sql } from './databases.js';

async function open(connection: any) {
  const outbox = await openOutbox(setUp().bus, sqliteStore(connection), { consume: false });
  afterTest(() => outbox.close());
  return outbox;
}

test("it turns off a driver's own wait for the lock, which would stop the event loop", async () => {
  const connection = newSqlite().connect();
  connection.exec('pragma busy_timeout = 5000');
  await open(connection);
  expect(await sql(connection, 'select timeout from pragma_busy_timeout')).toEqual([{ timeout: 0 }]);
});

test('a rollback that the driver refused is made up for', async () => {
  const database = newSqlite();
  const connection = database.connect();
  let isBusy = false;
  // As better-sqlite3 does while an iterator is open.
  const exec = (text: string) => (isBusy ? fail(new TypeError('busy executing a query'))() : connection.exec(text));
  const outbox = await open({ exec, prepare: (text: string) => connection.prepare(text) });
  const work = (tx: any) => (tx.exec('create table lost (n)'), (isBusy = true));
  expect(await rejection(outbox.transaction(work))).toMatchObject({ message: 'busy executing a query' });
  isBusy = false;
  await outbox.transaction((tx) => tx.exec('create table kept (n)'));
  expect(await database.sql("select name from sqlite_master where name in ('lost', 'kept')")).toEqual([
    { name: 'kept' },
  ]);
});

test('a statement that gives rows, and is only run, leaves the connection in order', async () => {
  const database = newSqlite();
  const outbox = await open(database.connect());
  await outbox.transaction((tx) => tx.exec('create table orders (id integer primary key)'));
  const insert = (id: number) =>
    outbox.transaction((tx) => tx.prepare('insert into orders values (?) returning id').run(id));
  expect([await insert(7), await insert(8)]).toMatchObject([{ lastInsertRowid: 7 }, { lastInsertRowid: 8 }]);
  await database.sql('insert into orders values (9)');
});

test('a transactional handler that hangs with no timeoutMs is reported, since it has the only connection', async () => {
  const { bus, listen, errors } = await replica(newSqlite(), { leaseMs: 1000 });
  const hang = deferred();
  listen({ transactional: true }, () => hang.promise);
  await bus.publishAsync(new Placed());
  await eventually(() => errors().length);
  hang.resolve();
  expect(errors()).toEqual([expect.stringMatching(/held its one connection.*timeoutMs/)]);
});
