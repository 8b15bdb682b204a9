// The outbox beside other queues, on one PostgreSQL with synchronous_commit on. docs/durable-operations.md gives the method.
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { queues } from './lib/queues.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { Client } = require('pg');
const args = process.argv.slice(2);
const [scale, rounds] = args.includes('--quick') ? [0.01, 1] : [1, 9];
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

  async write(url, name, count) {
    const queue = await queues[name](url);
    let start;
    // The first half warms up.
    for (let n = -count; n < count; n++) {
      if (!n) start = performance.now();
      await queue.send(n);
    }
    const ms = (performance.now() - start) / count;
    if (!(await queue.left())) throw new Error(`${name} stored nothing.`);
    await queue.stop();
    return { ms };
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
  async function measure(work, name, size) {
    const count = Math.ceil(size * scale);
    await query(server.url, 'create database bench');
    await query(url, 'create table orders (id integer primary key, customer text)');
    if (work === 'drain') {
      await run('fill', url, name, count);
      // As autovacuum would have, by the time that such a backlog has built up.
      await query(url, 'vacuum analyze');
    }
    await query(url, 'checkpoint');
    const result = await run(work, url, name, count);
    await query(server.url, 'drop database bench with (force)');
    return result;
  }

  const line = (...cells) => console.log(`| ${cells.join(' | ')} |`);
  /** `pairs` has our figure and theirs for each round. */
  function row(title, pairs, unit, [sign, target]) {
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
      `${sign} ${target}×`,
      isMet ? 'met' : '**missed**',
    );
  }
  async function inRounds(work, names, size) {
    const results = [];
    for (let round = 0; round < rounds; round++) {
      results.push({});
      for (const name of names) results[round][name] = await measure(work, name, size);
    }
    return (ours, theirs, figure) => results.map((each) => [each[ours][figure], each[theirs][figure]]);
  }

  const groups = {
    async drain() {
      const pairs = await inRounds('drain', ['outbox', 'bare', 'graphile', 'boss', 'keyed'], 50_000);
      row('Draining 50,000, against graphile-worker', pairs('outbox', 'graphile', 'rate'), 'a second', ['≥', 1.5]);
      row('The same, against pg-boss', pairs('outbox', 'boss', 'rate'), 'a second', ['≥', 1.5]);
      row('The same, against a bare `SKIP LOCKED` loop', pairs('outbox', 'bare', 'rate'), 'a second', ['≥', 0.6]);
      row('With 1,000 keys, against without', pairs('keyed', 'outbox', 'rate'), 'a second', ['≥', 0.5]);
    },
    async latency() {
      const pairs = await inRounds('latency', ['local', 'outbox', 'graphile'], 200);
      row('From commit to handler, against graphile-worker', pairs('local', 'graphile', 'ms'), 'ms', ['≤', 1]);
      row('The same, from a sender with `consume: false`', pairs('outbox', 'graphile', 'ms'), 'ms', ['≤', 1]);
    },
    async write() {
      const pairs = await inRounds('write', ['outbox', 'bare'], 3000);
      row('A transaction with an event, against one more `INSERT`', pairs('outbox', 'bare', 'ms'), 'ms', ['≤', 1.3]);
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
