// Schedules beside pg-boss's, and the test outbox beside SQLite. docs/performance.md gives the method.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { loadProduct } from './lib/product.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { EventAggregator, Message } = loadProduct();
const { openOutbox, postgresStore, sqliteStore } = require('tsyringe-event-aggregator/durable');
const { testOutbox } = require('tsyringe-event-aggregator/testing');
const { Client, Pool } = require('pg');

const args = process.argv.slice(2);
const isQuick = args.includes('--quick');
const SCHEDULES = 20;
const REPLICAS = 3;
/** pg-boss's schedules are by the minute. A quick run cannot wait for that, so it has the outbox alone. */
const [CRON, PERIOD_MS, PERIODS] = isQuick ? ['* * * * * *', 1000, 2] : ['* * * * *', 60_000, 3];

class Due {}
Message('bench.due')(Due);

const range = (count) => Array.from({ length: count }, (_, n) => n);
const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];

async function query(url, sql) {
  const client = new Client(url);
  await client.connect();
  return client.query(sql).finally(() => client.end());
}

function row(title, ours, theirs, unit, target) {
  const shown = [ours, theirs].map((figure) => figure.toLocaleString('en', { maximumSignificantDigits: 3 }));
  const result = ours <= theirs * target ? 'met' : '**missed**';
  console.log(
    `| ${title} | ${(ours / theirs).toFixed(3)}× | ${shown.join(' and ')} ${unit} | ≤ ${target}× | ${result} |`,
  );
}

async function boss(url, hear, options, workOptions) {
  const { PgBoss } = await import('pg-boss');
  const queue = new PgBoss({ connectionString: url, ...options });
  await queue.start();
  await queue.createQueue('due', { notify: !!options?.useListenNotify });
  await queue.work('due', { batchSize: SCHEDULES, ...workOptions }, async (jobs) => jobs.forEach(() => hear()));
  for (const n of range(SCHEDULES)) await queue.schedule('due', CRON, {}, { key: `s${n}` });
}

/** Each starts one replica, which declares every schedule, and calls `hear` in each handler. */
const replicas = {
  async outbox(url, hear) {
    const outbox = await openOutbox(new EventAggregator(), postgresStore(new Pool({ connectionString: url })));
    outbox.subscribe(Due, () => hear(), { name: 'bench' });
    for (const n of range(SCHEDULES)) await outbox.publishEvery(new Due(), { id: `s${n}`, cron: CRON });
  },
  boss: (url, hear) => boss(url, hear),
  tuned: (url, hear) =>
    boss(url, hear, { cronMonitorIntervalSeconds: 1, useListenNotify: true }, { pollingIntervalSeconds: 0.5 }),
};

/** Starts a contender's replicas, and gives the times of their calls as these come. */
async function startReplicas(server, name, children) {
  await query(server.url, `create database ${name}`);
  const calls = [];
  for (let count = 0; count < REPLICAS; count++) {
    const child = fork(fileURLToPath(import.meta.url), [
      '--replica',
      name,
      server.url.replace(/postgres$/, name),
      ...args,
    ]);
    children.push(child);
    const [first] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
    if (first !== 'ready') throw new Error(`A replica of ${name} did not start.`);
    child.on('message', (time) => calls.push(time));
  }
  return calls;
}

const groups = {
  async lateness(server) {
    const children = [];
    const calls = {};
    try {
      // They are idle nearly all the time, so they run side by side.
      for (const name of isQuick ? ['outbox'] : Object.keys(replicas))
        calls[name] = await startReplicas(server, name, children);
      const from = Math.ceil(Date.now() / PERIOD_MS) * PERIOD_MS;
      const measured = (name) => calls[name].filter((time) => time >= from).slice(0, SCHEDULES * PERIODS);
      const deadline = from + PERIODS * PERIOD_MS + 30_000;
      while (Object.keys(calls).some((name) => measured(name).length < SCHEDULES * PERIODS)) {
        if (Date.now() > deadline) throw new Error('A contender lost a time of a schedule.');
        await sleep(100);
      }
      const late = (name) =>
        percentile(
          measured(name).map((time) => time % PERIOD_MS),
          0.99,
        );
      if (isQuick) return console.log(`| From a scheduled time to its handler | | ${late('outbox')} ms | | |`);
      row(
        'From a scheduled time to its handler, 99th percentile, against pg-boss',
        late('outbox'),
        late('boss'),
        'ms',
        0.1,
      );
      row('The same, against pg-boss at its shortest intervals, with NOTIFY', late('outbox'), late('tuned'), 'ms', 0.1);
    } finally {
      await Promise.all(children.map((child) => child.kill() && once(child, 'exit')));
    }
  },

  async idle(server) {
    async function prepare(count) {
      await query(server.url, `create database idle${count}`);
      const url = server.url.replace(/postgres$/, `idle${count}`);
      const pool = new Pool({ connectionString: url });
      const outbox = await openOutbox(new EventAggregator(), postgresStore(pool), { consume: false, types: [Due] });
      const cron = `0 0 1 ${((new Date().getUTCMonth() + 6) % 12) + 1} *`;
      await outbox.transaction(() =>
        Promise.all(range(count).map((n) => outbox.publishEvery(new Due(), { id: `s${n}`, cron }))),
      );
      await outbox.close();
      await pool.end();
      await query(url, 'vacuum analyze');
      return url;
    }
    async function measure(url) {
      await query(url, 'select pg_stat_reset()');
      let statements = 0;
      class Counting extends Client {
        query(...given) {
          statements++;
          return super.query(...given);
        }
      }
      const pool = new Pool({ connectionString: url, Client: Counting });
      const outbox = await openOutbox(new EventAggregator(), postgresStore(pool), { types: [Due] });
      await sleep(isQuick ? 1500 : 60_000);
      await outbox.close();
      await pool.end();
      // A backend reports its counts as it ends.
      await sleep(1000);
      const read = `select (select sum(seq_tup_read) from pg_stat_user_tables) + (select sum(idx_tup_read) from pg_stat_user_indexes) as n`;
      return { statements, rows: Number((await query(url, read)).rows[0].n) };
    }
    const urls = [await prepare(isQuick ? 200 : 10_000), await prepare(10)];
    const [many, few] = await Promise.all(urls.map(measure));
    row('An idle minute with 10,000 schedules, against 10: statements', many.statements, few.statements, '', 1.5);
    row('The same: rows read', many.rows, few.rows, '', 1.5);
  },

  async testing() {
    const Sqlite = process.getBuiltinModule?.('node:sqlite')?.DatabaseSync ?? require('libsql');
    async function time(open) {
      const start = performance.now();
      const bus = new EventAggregator();
      const [outbox, database] = await open(bus);
      let calls = 0;
      outbox.subscribe(Due, () => calls++, { name: 'bench' });
      await bus.publishAsync(new Due());
      await outbox.drain();
      await outbox.close();
      database?.close();
      if (calls !== 1) throw new Error('The event was not handled once.');
      return performance.now() - start;
    }
    const [ours, theirs] = [[], []];
    for (let round = isQuick ? 5 : 300; round > 0; round--) {
      ours.push(await time(async (bus) => [await testOutbox(bus)]));
      theirs.push(await time(async (bus, db = new Sqlite(':memory:')) => [await openOutbox(bus, sqliteStore(db)), db]));
    }
    const title = '`testOutbox`: open, one event, close, against SQLite in memory';
    row(title, percentile(ours, 0.5), percentile(theirs, 0.5), 'ms', 1);
  },
};

if (args[0] === '--replica') {
  let isReady = false;
  process.on('disconnect', () => process.exit());
  await replicas[args[1]](args[2], () => isReady && process.send(Date.now()));
  isReady = process.send('ready');
} else {
  const { PostgresServer } = require('./scripts/postgres-server.cjs');
  const server = await new PostgresServer({ synchronous_commit: 'on', max_connections: 200 }).start();
  try {
    console.log('### Schedules, and the test outbox\n');
    console.log('| Work | Measured | Ours and theirs | Target | Result |\n| --- | --- | --- | --- | --- |');
    const picked = Object.keys(groups).filter((name) => args.includes(name));
    for (const name of picked.length ? picked : Object.keys(groups)) await groups[name](server);
    console.log();
  } finally {
    await server.stop();
  }
}
