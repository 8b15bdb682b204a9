// OUTBOX_TRANSACTIONS=10000 runs the long tests at full size.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { deferred } from '../support/async.js';
import { describeWithNats, natsServer } from '../support/nats-server.js';
import { byKey, deadLettersOf, emptied, Placed, publishAll, range, replica, rowCount, sorted } from './app.js';
import { afterTest, describeEachStore, eventually, type TestDatabase } from './databases.js';

const TOTAL = Number(process.env.OUTBOX_TRANSACTIONS ?? 400);
const LIMIT_MS = 240_000 + TOTAL * 100;
const SHARES = 2;
const KEYS = 42;

/** A database with the application's tables, and the processes that run on it. */
async function service(database: TestDatabase) {
  const folder = mkdtempSync(join(tmpdir(), 'outbox-log-'));
  const log = join(folder, 'log');
  writeFileSync(log, '');
  afterTest(() => rmSync(folder, { recursive: true }));
  const { outbox, connection } = await replica(database);
  await outbox.close();
  // With the outbox closed nobody listens for its pool's errors, which the server's crash would raise.
  await connection.end?.();
  await database.sql('create table orders (n integer primary key)');
  await database.sql(
    `create table effects (seq ${database.kind === 'sqlite' ? 'integer' : 'serial'} primary key, n integer)`,
  );
  const lines = (word: string) =>
    readFileSync(log, 'utf8')
      .split('\n')
      .filter((line) => line.startsWith(word))
      .map((line) => line.slice(word.length + 1));
  const { kind, name, url } = database;

  function start(config: object, env = {}) {
    const argument = JSON.stringify({ kind, name, url, log, leaseMs: 1000, ...config });
    const child = spawn(process.execPath, [join(__dirname, 'fixtures/process.cjs'), argument], {
      stdio: ['pipe', 'ignore', 'pipe'],
      env: { ...process.env, ...env },
    });
    let stderr = '';
    child.stderr.on('data', (text) => (stderr += text));
    const ended = once(child, 'close').then(([status]) => ({ status, stderr }));
    const kill = () => (child.kill('SIGKILL'), ended);
    afterTest(kill);
    return { child, ended, kill };
  }

  /** Starts the process again whenever it ends. */
  function supervise(config: object) {
    let isWanted = true;
    const crashes: string[] = [];
    const run = () => {
      const started = start(config);
      void started.ended.then(({ status, stderr }) => {
        if (status) crashes.push(stderr);
        if (isWanted) current = run();
      });
      afterTest(() => (isWanted = false));
      return started;
    };
    let current = run();
    return { crashes, kill: () => current.kill() };
  }

  const column = async (table: string, order: string) =>
    (await database.sql(`select n from ${table} order by ${order}`)).map(({ n }) => n);
  return {
    database,
    start,
    supervise,
    lines,
    orders: () => column('orders', 'n'),
    effects: () => column('effects', 'seq'),
  };
}

type Service = Awaited<ReturnType<typeof service>>;

const committed = range(TOTAL).filter((n) => n % 10 !== 3);
const inKeyOrder = (values: number[]) => range(KEYS).map((key) => values.filter((n) => n % KEYS === key));
const publishers = (role: string, more?: object) =>
  range(SHARES).map((share) => ({ role, share, shares: SHARES, total: TOTAL, keys: KEYS, pauseMs: 5, ...more }));

describeEachStore((newDatabase, server) => {
  /** Kills a process at each of some seeded points of the run, and the server once, then checks every promise. */
  async function storm(shop: Service, handling: Service, processes: ReturnType<Service['supervise']>[]) {
    const progress = async () =>
      (await rowCount(shop.database, 'orders')) + (await rowCount(handling.database, 'effects'));
    const kills = fc.sample(
      fc.noBias(fc.tuple(fc.nat(2 * committed.length - 1), fc.nat(processes.length - 1), fc.nat(20))),
      {
        seed: Number(process.env.OUTBOX_SEED ?? 13),
        numRuns: 5 + Math.floor(TOTAL / 400),
      },
    );
    for (const [at, [point, victim, jitterMs]] of kills.sort(([a], [b]) => a - b).entries()) {
      await eventually(async () => (await sleep(20), (await progress()) >= point), LIMIT_MS);
      await sleep(jitterMs);
      await processes[victim].kill();
      if (!server || at !== 1) continue;
      await server.crash();
      await server.start();
    }
    const isDone = async () =>
      (await progress()) >= 2 * committed.length &&
      !(await rowCount(shop.database)) &&
      !(await rowCount(handling.database));
    await eventually(async () => (await sleep(50), isDone()), LIMIT_MS);

    const [effects, keyed, plain] = [
      await handling.effects(),
      ...['keyed', 'plain'].map((word) => handling.lines(word).map(Number)),
    ];
    expect(await shop.orders()).toEqual(committed);
    expect(inKeyOrder(effects)).toEqual(inKeyOrder(committed));
    // A call may be repeated, but only before the next of its key.
    expect(inKeyOrder(keyed).map((each) => each.filter((n, at) => n !== each[at - 1]))).toEqual(inKeyOrder(committed));
    expect(sorted([...new Set(plain)])).toEqual(committed);
    expect(await rowCount(handling.database, 'outbox_dead')).toBe(0);
    // One that starts while the server is down cannot open its outbox.
    const crashes = processes.flatMap((each) => each.crashes);
    expect(crashes.filter((text) => !/ECONN|database system|terminat/.test(text))).toEqual([]);
    if (process.env.OUTBOX_TRANSACTIONS)
      process.stderr.write(
        `${kills.length} kills; ${effects.length} effects; ${keyed.length} keyed and ${plain.length} plain calls\n`,
      );
  }

  test(
    `${TOTAL} transactions, a tenth rolled back, survive kills and a crash of the server`,
    async () => {
      const shop = await service(await newDatabase());
      await storm(shop, shop, publishers('shop').map(shop.supervise));
    },
    LIMIT_MS,
  );

  test(
    'they do so from senders that list no handler',
    async () => {
      const shop = await service(await newDatabase());
      const worker = shop.supervise({ role: 'worker' });
      await eventually(async () => (await rowCount(shop.database, 'outbox_handlers')) === 3);
      await storm(shop, shop, [worker, ...publishers('script').map(shop.supervise)]);
    },
    LIMIT_MS,
  );

  if (server) {
    test(
      "they do so in an ORM's transactions, through its adapter",
      async () => {
        const shop = await service(await newDatabase());
        await storm(shop, shop, publishers('shop', { drizzle: true }).map(shop.supervise));
      },
      LIMIT_MS,
    );
  }

  describeWithNats('with JetStream', () => {
    const nats = natsServer();

    test(
      'they do so through a relay, to a second service',
      async () => {
        const [shop, warehouse] = [await service(await newDatabase()), await service(await newDatabase())];
        await storm(shop, warehouse, [
          ...publishers('sender', { nats: nats.url }).map(shop.supervise),
          warehouse.supervise({ role: 'receiver', nats: nats.url }),
        ]);
      },
      LIMIT_MS,
    );
  });

  test.each([1, 2])(
    'an event that crashes the process is a dead letter after %i lone crashes, and its neighbours are not',
    async (maxAttempts) => {
      const { database, supervise, lines } = await service(await newDatabase());
      const sender = await replica(database, { consume: false });
      sender.listen();
      await publishAll(
        sender,
        range(12).map((n) => new Placed(n)),
      );
      supervise({ role: 'poisoned', maxAttempts });
      await eventually(async () => !(await rowCount(database)), 100_000);
      expect(await deadLettersOf(sender.outbox)).toMatchObject([
        { payload: expect.stringContaining('"n":5'), error: expect.stringMatching(/ran alone/) },
      ]);
      expect(sorted([...new Set(lines('handled').map(Number))])).toEqual(range(12).filter((n) => n !== 5));
      // A slow restart may be reported as a stall too.
      const failures = lines('failed').filter((line) => !/no progress/.test(line));
      expect([lines('crash').length, failures.length]).toEqual([2 + maxAttempts, maxAttempts]);
    },
    120_000,
  );

  // A frozen transaction on SQLite keeps the write lock, so nobody else can take its row.
  test.each(server ? [false, true] : [false])(
    'a process that was frozen past its lease is refused (transactional: %s)',
    async (transactional) => {
      const { database, start, lines, effects } = await service(await newDatabase());
      const sender = await replica(database, { consume: false });
      sender.listen(byKey);
      await publishAll(sender, [new Placed(0), new Placed(1)]);
      const { child } = start({ role: 'frozen', transactional });
      await eventually(() => lines('started').length);

      const gate = deferred();
      const calls = (await replica(database)).listen(byKey, () => gate.promise);
      await eventually(() => calls.length);
      child.kill('SIGCONT');
      if (transactional) await eventually(() => lines('failed').some((line) => line.includes('lost its lease')));
      else await sleep(500);
      expect([await rowCount(database), await effects(), calls, lines('started')]).toEqual([2, [], [0], ['0']]);
      child.kill('SIGKILL');
      gate.resolve();
      await emptied(database);
      expect(calls).toEqual([0, 1]);
    },
  );

  test.each([1, -1])(
    'a replica whose clock is %i hour off, in another time zone, runs nothing early, twice or late',
    async (hours) => {
      const { database, start, lines } = await service(await newDatabase());
      const healthy = await replica(database);
      const gate = deferred();
      const calls = healthy.listen({ concurrency: 1 }, () => gate.promise);
      await healthy.bus.publishAsync(new Placed(0));
      await eventually(() => calls.length);
      start({ role: 'skewed', leaseMs: 30_000, clockMs: hours * 3_600_000 }, { TZ: 'Pacific/Chatham' });
      await eventually(() => lines('handled').length);
      gate.resolve();
      await healthy.outbox.drain();
      expect([calls, lines('handled'), await rowCount(database)]).toEqual([[0], ['2'], 1]);
    },
  );
});
