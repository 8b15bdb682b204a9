// PostgreSQL as operators set it up: time-outs, isolation levels, and a network between it and the application.
import { deferred, isPending, rejection } from '../support/async.js';
import {
  byKey,
  deadLettersOf,
  emptied,
  Placed,
  publishAll,
  range,
  replica,
  rowCount,
  SHORT_MS,
  sorted,
} from './app.js';
import { describeWithPostgres, eventually } from './databases.js';
import { network } from './network.js';

describeWithPostgres('PostgreSQL', (newDatabase) => {
  test.each(['query_timeout', 'statement_timeout'])(
    'events that meet a locked table and a %s are stored once each, in order',
    async (setting) => {
      const database = await newDatabase();
      const sender = await replica(database, { consume: false, pool: { [setting]: SHORT_MS } });
      sender.listen(byKey);
      await sender.outbox.drain();
      const locker = await database.connect().connect();
      await locker.query('begin; lock table outbox_events in share mode');
      const sent = Promise.all(range(2).map((n) => sender.bus.publishAsync(new Placed(n))));
      await eventually(() => sender.failures.length);
      await locker.query('commit');
      locker.release();
      await sent;
      for (const n of [2, 3]) await sender.bus.publishAsync(new Placed(n));
      const calls = (await replica(database)).listen(byKey);
      await emptied(database);
      expect([calls, sender.failures]).toMatchObject([range(4), [{ handler: 'outbox' }]]);
    },
  );

  test('what makes a repeat safe does not pile up', async () => {
    const database = await newDatabase();
    const { bus, listen } = await replica(database);
    listen();
    for (const n of range(5)) await bus.publishAsync(new Placed(n));
    expect(await rowCount(database, 'outbox_seen')).toBe(1);
  });

  test.each(['repeatable\\ read', 'serializable'])(
    'with %s as the default level, the outbox causes no failure',
    async (level) => {
      const database = await newDatabase();
      const pool = { connectionString: database.url + encodeURIComponent(` -cdefault_transaction_isolation=${level}`) };
      await database.sql('create table effects (n integer)');
      const apps = [await replica(database, { pool }), await replica(database, { pool })];
      for (const { listen, outbox } of apps) {
        const act = ({ n }: Placed) => outbox.current().query('insert into effects values ($1)', [n]);
        listen({ transactional: true, maxAttempts: 1, ...byKey }, act);
      }
      await publishAll(
        apps[0],
        range(100).map((n) => new Placed(n, n % 20)),
      );
      await emptied(database);
      const effects = (await database.sql('select n from effects')).map(({ n }) => n);
      expect([sorted(effects), apps.flatMap(({ errors }) => errors())]).toEqual([range(100), []]);
    },
  );

  test('a call that outlasts a renewal at such a level is told why it cannot commit', async () => {
    const database = await newDatabase();
    const { bus, outbox, listen } = await replica(database, { leaseMs: SHORT_MS });
    const leaseEnd = async () => (await database.sql('select due_at::text from outbox_events'))[0].due_at;
    listen({ transactional: true, maxAttempts: 1 }, async () => {
      await outbox.current().query('set transaction isolation level repeatable read; select 1');
      const first = await leaseEnd();
      await eventually(async () => (await leaseEnd()) !== first);
    });
    await bus.publishAsync(new Placed());
    await emptied(database);
    expect(await deadLettersOf(outbox)).toMatchObject([{ error: expect.stringMatching(/isolation level.*leaseMs/) }]);
  });

  test("a transaction that the server has ended rejects with the server's reason", async () => {
    const database = await newDatabase();
    const { outbox } = await replica(database);
    const work = async (tx: any) => {
      const ended = new Promise((resolve) => tx.once('end', resolve));
      await tx.query('set local idle_in_transaction_session_timeout = 20');
      await ended;
    };
    expect(await rejection(outbox.transaction(work))).toMatchObject({ code: '25P03' });
  });

  test('work goes on when its connections fall silent', async () => {
    const database = await newDatabase();
    const { pool, silence } = await network(database);
    const worker = await replica(database, { pool: { ...pool, max: 1 }, leaseMs: SHORT_MS });
    const sender = await replica(database, { consume: false });
    const calls = worker.listen();
    sender.listen();
    await worker.outbox.drain();
    silence();
    await sender.bus.publishAsync(new Placed(1));
    await emptied(database);
    // The silence outlasts a lease, so it may be reported as a stall too.
    const outages = worker.failures.filter(({ error }: any) => !/no progress/.test(error.message));
    expect([calls, outages]).toMatchObject([[1], [{ handler: 'outbox' }]]);
  });

  test('and when that of a transactional call does', async () => {
    const database = await newDatabase();
    const { pool, silence } = await network(database);
    const { bus, listen } = await replica(database, { pool, leaseMs: SHORT_MS });
    const calls = listen({ transactional: true }, () => calls.length === 1 && silence());
    await bus.publishAsync(new Placed());
    await emptied(database);
    expect(calls.length).toBeGreaterThan(1);
  });

  test('a replica that is cut off for longer than its lease aborts its calls', async () => {
    const database = await newDatabase();
    const { pool, cut, heal } = await network(database);
    const { bus, listen } = await replica(database, { pool, leaseMs: SHORT_MS });
    const aborted = deferred<unknown>();
    const calls = listen({}, (_, { signal }) => {
      if (calls.length > 1) return undefined;
      signal.addEventListener('abort', () => aborted.resolve(signal.reason));
      return aborted.promise;
    });
    await bus.publishAsync(new Placed());
    await eventually(() => calls.length);
    cut();
    expect(await aborted.promise).toMatchObject({ name: 'LeaseLostError' });
    heal();
    await emptied(database);
    expect(calls).toEqual([0, 0]);
  });

  test.each([true, false])('close with a limit waits for the database, which comes back: %s', async (comesBack) => {
    const database = await newDatabase();
    const { pool, cut, heal } = await network(database);
    const { bus, outbox, listen, failures } = await replica(database, { pool, consume: false });
    listen();
    await outbox.drain();
    cut();
    bus.publish(new Placed());
    const limit = new AbortController();
    const closing = outbox.close({ signal: limit.signal });
    await eventually(() => failures.length);
    expect(await isPending(closing)).toBe(true);
    if (comesBack) heal();
    else limit.abort('enough');
    expect(await closing.catch((reason) => reason)).toBe(comesBack ? undefined : 'enough');
    await bus.drain();
    expect([await rowCount(database), failures.map(({ handler }) => handler)]).toEqual(
      comesBack ? [1, ['outbox']] : [0, ['outbox', 'h']],
    );
  });
});
