// The outbox and its peers behind one shape. Each gives `fill(count)`, `start(hear)`, `left()`, `send(n)` and `stop()`.
// With `transactional`, a handler writes an order in the transaction that acknowledges its event.
import { createRequire } from 'node:module';

const fromRoot = createRequire(new URL('../../package.json', import.meta.url));
const { Pool } = fromRoot('pg');

const fields = (n) => ({ n, id: `order-${n}`, customer: 'ada', lines: [{ sku: 'tea', quantity: 2, cents: 450 }] });
const BATCH = 500;

async function inBatches(count, add) {
  for (let from = 0; from < count; from += 5000)
    await add(Array.from({ length: Math.min(5000, count - from) }, (_, at) => fields(from + at)));
}

const exists = (pool, from) => async () => (await pool.query(`select from ${from} limit 1`)).rowCount > 0;

/** The application's own write. */
const insertOrder = (tx, n) => tx.query('insert into orders values ($1, $2)', [n, 'ada']);

async function inTransaction(pool, work) {
  const client = await pool.connect();
  await client.query('begin');
  await work(client);
  await client.query('commit');
  client.release();
}

export async function outbox(url, { handler = {}, isOneProcess = false, isListed = true, leaseMs } = {}) {
  const { EventAggregator, Message } = fromRoot('tsyringe-event-aggregator');
  const { openOutbox, postgresStore } = fromRoot('tsyringe-event-aggregator/durable');
  class Placed {}
  Message('bench.placed')(Placed);
  const pools = [];
  const boxes = [];
  async function open(consume, hear) {
    const [bus, pool] = [new EventAggregator(), new Pool({ connectionString: url })];
    const box = await openOutbox(bus, postgresStore(pool), { consume, leaseMs });
    const handle = handler.transactional
      ? ({ n }) => insertOrder(box.current(), n).then(() => hear(n))
      : ({ n }) => hear(n);
    if (hear) box.subscribe(Placed, handle, { name: 'bench', ...handler });
    pools.push(pool);
    boxes.push(box);
    return { box, publish: (data) => bus.publish(Object.assign(new Placed(), data)) };
  }
  // A sender with a bus and a pool of its own, so that a worker hears of a commit only through the server.
  let { box, publish } = await open(false, () => {});
  if (!isListed) {
    await box.close();
    ({ box, publish } = await open(false));
  }
  return {
    box,
    fill: (count) => inBatches(count, (batch) => box.transaction(() => batch.forEach(publish))),
    publish: (n, more) => box.transaction(() => publish({ ...fields(n), ...more })),
    async start(hear) {
      const worker = await open(true, hear);
      if (isOneProcess) ({ box, publish } = worker);
    },
    left: exists(pools[0], 'outbox.outbox_events'),
    send: (n) =>
      box.transaction(async (tx) => {
        await insertOrder(tx, n);
        publish(fields(n));
      }),
    async stop() {
      for (const each of boxes) await each.close();
      for (const pool of pools) await pool.end();
    },
  };
}

/** Two loops, each of which leases a batch, handles it and deletes it. No retries, keys, decoding or bus. */
async function bare(url) {
  const pool = new Pool({ connectionString: url });
  await pool.query(`create table if not exists jobs (
    seq bigint generated always as identity primary key, payload text not null, leased_until timestamptz)`);
  async function loop(hear) {
    for (;;) {
      const { rows } = await pool.query(`update jobs set leased_until = now() + interval '30 s' where seq = any(array(
        select seq from jobs where leased_until is null or leased_until < now() order by seq limit ${BATCH} for update skip locked
      )) returning seq, payload`);
      if (!rows.length) return;
      for (const { payload } of rows) await hear(JSON.parse(payload).n);
      await pool.query('delete from jobs where seq = any($1)', [rows.map(({ seq }) => seq)]);
    }
  }
  let loops;
  return {
    fill: (count) =>
      inBatches(count, (batch) =>
        pool.query('insert into jobs (payload) select unnest($1::text[])', [batch.map((each) => JSON.stringify(each))]),
      ),
    start: (hear) => void (loops = Promise.all([loop(hear), loop(hear)])),
    left: exists(pool, 'jobs'),
    send: (n) =>
      inTransaction(pool, async (tx) => {
        await insertOrder(tx, n);
        await tx.query('insert into jobs (payload) values ($1)', [JSON.stringify(fields(n))]);
      }),
    stop: async () => (await loops, pool.end()),
  };
}

/** With the settings of its own page on performance. */
async function graphile(url) {
  const { Logger, makeWorkerUtils, run } = await import('graphile-worker');
  const logger = new Logger(() => () => {});
  const pool = new Pool({ connectionString: url });
  const utils = await makeWorkerUtils({ connectionString: url, logger });
  await utils.migrate();
  const worker = {
    concurrentJobs: 24,
    maxPoolSize: 25,
    localQueue: { size: BATCH },
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
  };
  let runner;
  return {
    fill: (count) =>
      inBatches(count, (batch) => utils.addJobs(batch.map((payload) => ({ identifier: 'bench', payload })))),
    async start(hear) {
      const taskList = { bench: ({ n }) => void hear(n) };
      runner = await run({ connectionString: url, logger, taskList, noHandleSignals: true, preset: { worker } });
    },
    left: exists(pool, 'graphile_worker._private_jobs'),
    send: (n) =>
      inTransaction(pool, async (tx) => {
        await insertOrder(tx, n);
        await tx.query("select graphile_worker.add_job('bench', $1::json)", [JSON.stringify(fields(n))]);
      }),
    stop: async () => (await runner?.stop(), await utils.release(), pool.end()),
  };
}

/** It takes plain jobs with `fetch`, which is its quicker way, and transactional ones with `work`, so many at a time. */
async function boss(url, batchSize) {
  const { PgBoss } = await import('pg-boss');
  const queue = new PgBoss({ connectionString: url, supervise: false, schedule: false });
  const pool = new Pool({ connectionString: url });
  await queue.start();
  await queue.createQueue('bench');
  async function loop(hear) {
    for (let jobs; (jobs = await queue.fetch('bench', { batchSize: 2500 })).length;) {
      for (const { data } of jobs) await hear(data.n);
      await queue.complete(
        'bench',
        jobs.map(({ id }) => id),
      );
    }
  }
  let loops;
  return {
    fill: (count) =>
      inBatches(count, (batch) =>
        queue.insert(
          'bench',
          batch.map((data) => ({ data })),
        ),
      ),
    async start(hear) {
      if (!batchSize) return void (loops = Promise.all([loop(hear), loop(hear)]));
      const options = {
        transactional: true,
        batchSize,
        burstWhenBatchFull: true,
        localConcurrency: 9,
        pollingIntervalSeconds: 0.5,
      };
      await queue.work('bench', options, async (jobs, tx) => {
        for (const { data } of jobs) {
          await insertOrder({ query: (text, values) => tx.executeSql(text, values) }, data.n);
          hear(data.n);
        }
      });
    },
    left: async () => (await loops, exists(pool, "pgboss.job where state < 'completed'")()),
    stop: async () => (await queue.stop({ graceful: false }), pool.end()),
  };
}

const byKeys = { key: ({ n }) => n % 1000 };

export const queues = {
  outbox,
  keyed: (url) => outbox(url, { handler: byKeys }),
  routed: (url) => outbox(url, { isListed: false }),
  routedKeyed: (url) => outbox(url, { handler: byKeys, isListed: false }),
  oneKey: (url) => outbox(url, { handler: { key: () => 0 } }),
  transactional: (url) => outbox(url, { handler: { transactional: true } }),
  local: (url) => outbox(url, { isOneProcess: true }),
  bare,
  graphile,
  boss,
  // With one job at a time it would pause for half a second after each.
  bossPairs: (url) => boss(url, 2),
  bossBatches: (url) => boss(url, 100),
};
