// The fixtures were written by the first release of the tables. Every later one must open them: never make them anew.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ANY_CHANNEL } from 'tsyringe-event-aggregator';
import { postgresMigration } from '../../src/durable/postgres/tables.js';
import { sqliteMigration } from '../../src/durable/sqlite/tables.js';
import { heard } from '../support/bus.js';
import { byKey, deadLettersOf, emptied, Paid, Placed, replica, rowCount, sorted } from './app.js';
import { describeEachStore, newSqlite } from './databases.js';

const YEAR = 365 * 86_400_000;

describeEachStore((newDatabase, server) => {
  async function version1() {
    const fixtures = join(__dirname, 'fixtures/version-1');
    const database = server ? await newDatabase() : newSqlite(join(fixtures, 'sqlite.db'));
    if (server) await database.sql(readFileSync(join(fixtures, 'postgres.sql'), 'utf8').replaceAll('fixture.', ''));
    return database;
  }

  test('replicas that start at once migrate version 1, and a sender reaches the handlers that it recorded', async () => {
    const database = await version1();
    const [script] = await Promise.all([1, 2, 3].map(() => replica(database, { consume: false })));
    for (const n of [10, 11]) await script.bus.publishAsync(new Paid(n), { channel: n === 10 ? 'eu' : 'us' });
    const worker = await replica(database);
    const calls = worker.listen({ name: 'mail', channel: 'eu' }, undefined, Paid);
    await worker.outbox.drain();
    expect([sorted(calls), await rowCount(database, "outbox_events where queue = 'mail'")]).toEqual([[5, 10], 0]);
  });

  test.each([0, 1])('the SQL of the migration from version %i serves with migrate: false', async (from) => {
    const database = from ? await version1() : await newDatabase();
    await expect(replica(database, { migrate: false })).rejects.toThrow(from ? /of version 1.*migrate/ : /missing/);
    await database.sql(server ? postgresMigration(database.name, from) : sqliteMigration(from));
    const { bus, outbox, listen } = await replica(database, { migrate: false });
    const calls = listen(byKey);
    bus.publish(new Placed());
    await outbox.drain();
    expect(calls).toEqual([0]);
  });

  test('opens version 1, with waiting, leased, delayed, remembered and dead rows', async () => {
    const database = await version1();

    const { bus, outbox, listen, errors } = await replica(database, { types: [Placed, Paid], consume: false });
    expect(await outbox.status()).toMatchObject([
      { handler: '(publishLater)', waiting: 2, dead: 0 },
      { handler: 'ledger', waiting: 4, dead: 1, known: false },
      { handler: 'mail', waiting: 1, dead: 0, known: false },
    ]);
    expect(await deadLettersOf(outbox)).toMatchObject([
      { handler: 'ledger', id: 'dead "\0"', type: 'test.placed', error: 'no\nstock' },
    ]);
    expect(await outbox.cancel(Paid, 'x'.repeat(300))).toBe(true);
    const ledger = { name: 'ledger', key: (event: Placed) => event.key.repeat(300), dedupeMs: 50 * YEAR };
    listen(ledger);
    // A repeat, and one for the back of a key.
    await bus.publishAsync(new Placed(-1), { id: 'done' });
    await bus.publishAsync(new Placed(6));

    const worker = await replica(database);
    const got: Record<number, unknown> = {};
    const calls = worker.listen(ledger, ({ n }, { id, attempt }) => (got[n] = [id, attempt]));
    const mails: unknown[] = [];
    worker.listen(
      { name: 'mail', channel: ANY_CHANNEL },
      (event, { channel, metadata }) => mails.push(event, channel, metadata),
      Paid,
    );
    const delayed = heard(worker.bus, Paid);
    await worker.outbox.drain();
    expect(mails).toStrictEqual([new Paid(5, new Map([[1n, new Date(0)]])), 'eu', { user: 'ada' }]);
    await worker.outbox.replayDeadLetters();
    await worker.outbox.drain();
    await database.travel(60 * YEAR);
    await emptied(database);
    expect([sorted(calls), calls.filter((n) => [1, 2, 3, 6].includes(n))]).toEqual([
      [0, 1, 2, 3, 4, 6],
      [1, 2, 3, 6],
    ]);
    expect(got).toMatchObject({ 0: ['dead "\0"', 1], 1: ['retried', 2], 2: ['second', 1], 4: ['leased', 1] });
    expect([delayed, errors(), worker.errors()]).toStrictEqual([[new Paid(7)], [], []]);
  });
});
