// Seeded faults that stall an outbox without crashing it. After each, everything that is due must run.
// OUTBOX_STALLS=200 runs that many seeds, from OUTBOX_SEED.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Client } from 'pg';
import { Message } from 'tsyringe-event-aggregator/remote';
import { never } from '../support/bus.js';
import { byKey, Placed, range, replica, rowCount } from './app.js';
import { afterTest, describeWithPostgres, eventually, type TestDatabase } from './databases.js';
import { network } from './network.js';

const FIRST = Number(process.env.OUTBOX_SEED ?? 1);
const SEEDS = Number(process.env.OUTBOX_STALLS ?? 10);
/** A seed mostly waits, so several run at once. */
const AT_ONCE = 10;
const KEYS = 3;
const LEASE_MS = 1500;
/** The outbox gives up on a silent connection after 5 s, and a pool may hold several. */
const SOON_MS = 60_000;

@Message('test.coupon')
class Coupon {}

const KINDS = ['drop', 'cut', 'delay', 'hang', 'slow', 'table', 'rows', 'snapshot', 'read-only', 'old code'] as const;

async function play(database: TestDatabase, seed: number) {
  const role = database.name;
  await database.sql(`create role ${role} superuser login; create table effects (n integer)`);
  const way = await network({ ...database, url: database.url.replace('test@', `${role}@`) });
  const options = { pool: { ...way.pool, max: 3 }, leaseMs: LEASE_MS, pollMs: 250 };
  const started: number[] = [];
  const hung = new Set<number>();

  async function worker(types: any[]) {
    const app = await replica(database, { ...options, types });
    // Its pool outlives it.
    app.connection.on('error', () => {});
    const common = { maxAttempts: 100, backoffMs: 1, timeoutMs: 2000 };
    app.listen({ ...common, ...byKey, name: 'keyed', concurrency: 2 }, ({ n, mood }: any) => {
      started.push(n);
      if (mood === 'hang' && hung.size < hung.add(n).size) return never();
      return mood === 'slow' && sleep(300);
    });
    const write = ({ n }: Placed) => app.outbox.current().query('insert into effects values ($1)', [n]);
    app.listen({ ...common, name: 'ledger', transactional: true }, write);
    await eventually(async () => (await rowCount(database, 'outbox_handlers')) === 2);
    return app;
  }
  const old = await worker([]);
  let newer = await worker([Coupon]);
  const script = await replica(database, { ...options, consume: false });
  const outsider = new Client(database.url);
  await outsider.connect();
  afterTest(() => outsider.end());

  const sends: Promise<unknown>[] = [];
  const send = (more?: object) =>
    sends.push(script.bus.publishAsync(Object.assign(new Placed(sends.length, sends.length % KEYS), more)));
  const holding = (statement: string) => async () => {
    await outsider.query(`begin; ${statement}`);
    return () => outsider.query('rollback');
  };
  /** Each begins a fault, and gives what ends it. */
  const faults: Record<(typeof KINDS)[number], () => Promise<() => unknown> | (() => unknown)> = {
    drop: () => (way.drop(), way.heal),
    cut: () => (way.cut(), way.heal),
    delay: () => (way.delay(150), way.heal),
    hang: () => (range(2).forEach(() => send({ mood: 'hang' })), () => {}),
    slow: () => (range(4).forEach(() => send({ mood: 'slow' })), () => {}),
    table: holding('lock table outbox_events'),
    rows: holding('select from outbox_events for update skip locked'),
    snapshot: holding('set transaction isolation level repeatable read; select 1'),
    async 'read-only'() {
      // As after a failover, the connections that are made meanwhile stay read-only.
      await database.sql(`alter role ${role} set default_transaction_read_only = on`);
      await database.sql(`select pg_terminate_backend(pid) from pg_stat_activity where usename = '${role}'`);
      return () => database.sql(`alter role ${role} reset default_transaction_read_only`);
    },
    async 'old code'() {
      await newer.outbox.close({ timeoutMs: SOON_MS });
      const reported = old.failures.length;
      send({ coupon: new Coupon() });
      return async () => {
        await eventually(
          () =>
            old
              .errors()
              .slice(reported)
              .some((text) => /no progress.*test\.coupon/.test(text)),
          SOON_MS,
        );
        // An idle connection may have died in an earlier fault.
        await eventually(() =>
          worker([Coupon]).then(
            (app) => (newer = app),
            () => false,
          ),
        );
      };
    },
  };

  const fault = fc.record({ kind: fc.constantFrom(...KINDS), leadMs: fc.nat(30), lastsMs: fc.nat(2500) });
  const [first, second] = fc.sample(fc.noBias(fault), { seed, numRuns: 2 });
  // So that a short run has every kind.
  for (const { kind, leadMs, lastsMs } of [{ ...first, kind: KINDS[seed % KINDS.length] }, second]) {
    range(4).forEach(() => send());
    await sleep(leadMs);
    const end = await faults[kind]();
    for (const more of [undefined, { coupon: new Coupon() }, undefined]) {
      send(more);
      await sleep(lastsMs / 3);
    }
    await end();
    let isStored = false;
    const stored = Promise.all(sends).finally(() => (isStored = true));
    stored.catch(() => {});
    await eventually(async () => (await sleep(100), isStored && !(await rowCount(database))), SOON_MS).catch(
      async () => {
        const rows = await database.sql('select queue, key, due_at, lease, lacks, attempts, error from outbox_events');
        throw new Error(
          `Seed ${seed} stalled after '${kind}': ${JSON.stringify([rows, old.errors(), newer.errors(), script.errors()])}`,
        );
      },
    );
    await stored;
  }

  const all = range(sends.length);
  const byKeys = (values: number[]) => range(KEYS).map((key) => values.filter((n) => n % KEYS === key));
  expect({
    seed,
    // A call may be repeated, but only before the next of its key.
    started: byKeys(started).map((each) => each.filter((n, at) => n !== each[at - 1])),
    effects: (await database.sql('select n from effects order by n')).map(({ n }) => n),
    dead: await rowCount(database, 'outbox_dead'),
  }).toEqual({ seed, started: byKeys(all), effects: all, dead: 0 });
  await Promise.all(
    [old, newer, script].map(({ outbox }) => outbox.close().catch(({ name }) => expect(name).toBe('TimeoutError'))),
  );
}

describeWithPostgres('PostgreSQL', (newDatabase) => {
  const starts = range(Math.ceil(SEEDS / AT_ONCE)).map((at) => FIRST + at * AT_ONCE);
  test.each(starts)(
    'soon after each fault, everything that is due has run (from seed %i)',
    async (start) => {
      const seeds = range(Math.min(AT_ONCE, FIRST + SEEDS - start)).map((at) => start + at);
      const results = await Promise.allSettled(seeds.map(async (seed) => play(await newDatabase(), seed)));
      expect(results.flatMap((each) => (each.status === 'rejected' ? String(each.reason?.stack) : []))).toEqual([]);
    },
    5 * SOON_MS,
  );
});
