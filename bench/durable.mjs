// The outbox beside other queues, on one PostgreSQL with synchronous_commit on. docs/performance.md gives the method.
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { outbox, queues } from './lib/queues.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { Client } = require('pg');
const args = process.argv.slice(2);
const [scale, rounds] = args.includes('--quick') ? [0.01, 1] : [1, Number(process.env.ROUNDS ?? 5)];
/** graphile-worker and pg-boss need Node 22. */
const hasPeers = parseInt(process.versions.node) >= 22;
const peers = (...names) => (hasPeers ? names : []);
const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

async function query(url, sql) {
  const client = new Client(url);
  await client.connect();
  return client.query(sql).finally(() => client.end());
}

/** Each runs in a process of its own, and gives an object of figures. */
const works = {
  async fill(url, name, count) {
    const queue = await queues[name](url);
    await queue.fill(count);
    await queue.stop();
    return {};
  },

  async drain(url, name, count) {
    const queue = await queues[name](url);
    let [heard, sum, finish, heap] = [0, 0, undefined, 0];
    const finished = new Promise((resolve) => (finish = resolve));
    const hear = (n) => {
      sum += n;
      // Four collections in a run, whatever its length and whoever runs it.
      if (++heard % (count / 4) === 0) heap = Math.max(heap, (globalThis.gc(), process.memoryUsage().heapUsed));
      if (heard === count) finish();
    };
    const start = performance.now();
    await queue.start(hear);
    await finished;
    while (await queue.left()) await sleep(5);
    const rate = (count * 1000) / (performance.now() - start);
    await queue.stop();
    if (heard !== count || sum !== (count * (count - 1)) / 2) throw new Error(`${name} handled the wrong events.`);
    return { rate, heap: heap / 1e6 };
  },

  /** The most live heap that a worker has, on large events that come after many small ones. */
  async large(url, name, count) {
    const queue = await queues[name](url);
    const small = 50 * count;
    await queue.fill(small);
    for (let n = 0; n < count; n++) await queue.publish(small + n, { text: 'x'.repeat(1_000_000) });
    let [heard, heap] = [0, 0];
    await queue.start(async (n) => {
      if (n >= small && n % 5 === 0) heap = Math.max(heap, (globalThis.gc(), process.memoryUsage().heapUsed));
      heard++;
    });
    while (await queue.left()) await sleep(50);
    await queue.stop();
    if (heard !== small + count) throw new Error(`${name} handled the wrong events.`);
    return { heap: heap / 1e6 };
  },

  /** A replay of 3,000 letters, and then the blocks that a renamed handler reads in as many rounds as a minute has. */
  async dead(url, _, others) {
    const old = await outbox(url, { handler: { name: 'old' } });
    await old.fill(3000);
    await old.stop();
    const columns = 'queue, type, id, payload, error';
    await query(
      url,
      `insert into outbox.outbox_dead (${columns}) select 'other', 'bench.placed', n, '{}', '' from generate_series(1, ${others}) n;
       with gone as (delete from outbox.outbox_events returning *)
       insert into outbox.outbox_dead (${columns}) select queue, type, id, payload, '' from gone`,
    );
    await query(url, 'vacuum analyze');
    const renamed = { handler: { formerNames: ['old'] }, leaseMs: 900 };
    const sender = await outbox(url, renamed);
    const start = performance.now();
    if ((await sender.box.replayDeadLetters({ handler: 'old' })) !== 3000)
      throw new Error('It replayed the wrong letters.');
    const ms = performance.now() - start;
    await sender.stop();
    await query(url, 'truncate outbox.outbox_events');
    const blocks = async () => {
      // A session hands in its counts when it ends.
      await sleep(200);
      const sql = `select sum(heap_blks_hit + heap_blks_read + coalesce(idx_blks_hit + idx_blks_read, 0)) as count
        from pg_statio_user_tables where schemaname = 'outbox'`;
      return Number((await query(url, sql)).rows[0].count);
    };
    const before = await blocks();
    const idle = await outbox(url, renamed);
    await idle.start(() => {});
    await sleep(2 * renamed.leaseMs);
    await idle.stop();
    return { ms, blocks: (await blocks()) - before };
  },

  async latency(url, name, count) {
    const queue = await queues[name](url);
    let arrive;
    await queue.start((n) => arrive([n, performance.now()]));
    await sleep(500);
    const times = [];
    for (let n = 0; n < count; n++) {
      const arrived = new Promise((resolve) => (arrive = resolve));
      await queue.send(n);
      const committed = performance.now();
      const [heard, at] = await arrived;
      if (heard !== n) throw new Error(`${name} handled the wrong event.`);
      times.push(at - committed);
      await sleep(20);
    }
    await queue.stop();
    return { ms: median(times) };
  },
};

async function main() {
  const { PostgresServer } = require('./scripts/postgres-server.cjs');
  const server = await new PostgresServer({ synchronous_commit: 'on' }).start();
  const url = server.url.replace(/postgres$/, 'bench');
  const run = async (...rest) => {
    const command = ['--expose-gc', fileURLToPath(import.meta.url), '--work', JSON.stringify(rest)];
    return JSON.parse((await promisify(execFile)(process.execPath, command, { timeout: 600_000 })).stdout);
  };
  async function measure(work, name, size, hasOldSnapshot = false) {
    const count = Math.ceil(size * scale);
    await query(server.url, 'create database bench');
    await query(url, 'create table orders (id integer primary key, customer text)');
    if (work === 'drain') {
      await run('fill', url, name, count);
      // As autovacuum would have, by the time that such a backlog has built up.
      await query(url, 'vacuum analyze');
    }
    await query(url, 'checkpoint');
    const old = hasOldSnapshot ? new Client(url) : undefined;
    await old?.connect();
    await old?.query('begin isolation level repeatable read; select 1');
    const result = await run(work, url, name, count);
    await old?.end();
    await query(server.url, 'drop database bench with (force)');
    return result;
  }

  const line = (...cells) => console.log(`| ${cells.join(' | ')} |`);
  /** `pairs` has our figure and theirs for each round. */
  function row(title, pairs, unit, [sign, target] = []) {
    if (!pairs) return line(title, 'needs Node 22', '', '', '');
    const ratios = pairs.map(([ours, theirs]) => ours / theirs);
    const ratio = median(ratios);
    const spread = pairs.length > 1 ? ` (${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)})` : '';
    const figures = [0, 1].map((at) => median(pairs.map((pair) => pair[at])));
    const shown = figures.map((figure) => figure.toLocaleString('en', { maximumSignificantDigits: 3 })).join(' and ');
    const isMet = sign === '≥' ? ratio >= target : ratio <= target;
    line(
      title,
      `${ratio.toFixed(2)}×${spread}`,
      `${shown} ${unit}`,
      ...(sign ? [`${sign} ${target}×`, isMet ? 'met' : '**missed**'] : ['', '']),
    );
  }
  async function inRounds(work, names, size) {
    const results = [];
    for (let round = 0; round < rounds; round++) {
      results.push({});
      for (const name of names) results[round][name] = await measure(work, name, size);
    }
    return (ours, theirs, figure) =>
      names.includes(theirs) && results.map((each) => [each[ours][figure], each[theirs][figure]]);
  }

  const groups = {
    async drain() {
      const pairs = await inRounds(
        'drain',
        ['outbox', 'bare', ...peers('graphile', 'boss'), 'keyed', 'routed', 'routedKeyed'],
        50_000,
      );
      row('Draining 50,000, against graphile-worker', pairs('outbox', 'graphile', 'rate'), 'a second', ['≥', 1.5]);
      row('The same, against pg-boss', pairs('outbox', 'boss', 'rate'), 'a second', ['≥', 1.5]);
      row('The same, against a bare `SKIP LOCKED` loop', pairs('outbox', 'bare', 'rate'), 'a second', ['≥', 0.6]);
      row('With 1,000 keys, against without', pairs('keyed', 'outbox', 'rate'), 'a second', ['≥', 0.5]);
      row(
        'From a sender that lacks the handler, against one that has it',
        pairs('routed', 'outbox', 'rate'),
        'a second',
        ['≥', 0.7],
      );
      row('The same, with 1,000 keys', pairs('routedKeyed', 'keyed', 'rate'), 'a second', ['≥', 0.7]);
    },
    async transactional() {
      const pairs = await inRounds('drain', ['transactional', ...peers('bossPairs', 'bossBatches')], 4000);
      row(
        '`transactional`, against pg-boss with 2 jobs in a transaction',
        pairs('transactional', 'bossPairs', 'rate'),
        'a second',
        ['≥', 1],
      );
      row('The same, with 100 in its transaction', pairs('transactional', 'bossBatches', 'rate'), 'a second');
    },
    async snapshot() {
      const [beside, alone] = [
        await measure('drain', 'oneKey', 20_000, true),
        await measure('drain', 'oneKey', 20_000),
      ];
      const times = [[1000 / beside.rate, 1000 / alone.rate]];
      row('20,000 on one key beside an old transaction, against none', times, 'ms each', ['≤', 2]);
    },
    async dead() {
      const [many, none] = [await measure('dead', '', 1_000_000), await measure('dead', '', 0)];
      row('A replay behind 1,000,000 dead letters, against none', [[many.ms, none.ms]], 'ms', ['≤', 2]);
      row('The same: an idle minute', [[many.blocks, none.blocks]], 'blocks', ['≤', 2]);
    },
    async large() {
      const { heap } = await measure('large', 'outbox', 600);
      line(
        'Live heap, with 600 events of 1 MB after 30,000 small',
        `${heap.toFixed(0)} MB`,
        '',
        '≤ 128 MB',
        heap <= 128 ? 'met' : '**missed**',
      );
    },
    async latency() {
      const pairs = await inRounds('latency', ['local', 'outbox', ...peers('graphile')], 200);
      row('From commit to handler, against graphile-worker', pairs('local', 'graphile', 'ms'), 'ms', ['≤', 1]);
      row("The same, from another process's commit", pairs('outbox', 'graphile', 'ms'), 'ms', ['≤', 1.2]);
    },
    async backlog() {
      const [small, large] = [await measure('drain', 'outbox', 50_000), await measure('drain', 'outbox', 500_000)];
      row('A backlog of 500,000, against 50,000: rate', [[large.rate, small.rate]], 'a second', ['≥', 0.67]);
      row('The same: live heap', [[large.heap, small.heap]], 'MB', ['≤', 1.2]);
    },
  };

  try {
    const [{ server_version: version }] = (await query(server.url, 'show server_version')).rows;
    console.log(`### Durable handlers, on PostgreSQL ${version.split(' ')[0]}\n`);
    line('Work', 'Measured', 'Ours and theirs', 'Target', 'Result');
    line(...Array(5).fill('---'));
    const picked = Object.keys(groups).filter((name) => args.includes(name));
    for (const name of picked.length ? picked : Object.keys(groups)) await groups[name]();
    console.log();
  } finally {
    await server.stop();
  }
}

if (args[0] === '--work') {
  const [work, ...rest] = JSON.parse(args[1]);
  console.log(JSON.stringify(await works[work](...rest)));
} else await main();
