// What the outbox adds to the application's own transaction. docs/performance.md gives the method.
import { execSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { printRatios } from './lib/ratios.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const frameworks = fileURLToPath(new URL('../test/frameworks/', import.meta.url));
const { Pool } = require('pg');

const [TURNS, TURN] = [25, 10];
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

/** Each gives a transaction, and an INSERT in the way that its users write one. */
const tools = {
  pg: (pool) => ({
    async transaction(work) {
      const client = await pool.connect();
      await client.query('begin');
      await work(client);
      await client.query('commit');
      client.release();
    },
    insert: (client, n) => client.query('insert into orders (n) values ($1)', [n]),
  }),
  Drizzle(pool) {
    const { integer, pgTable } = require('drizzle-orm/pg-core');
    const orders = pgTable('orders', { n: integer() });
    const db = require('drizzle-orm/node-postgres').drizzle(pool);
    return {
      adapter: () => require('tsyringe-event-aggregator/durable/drizzle').drizzleAdapter(db),
      transaction: (work) => db.transaction(work),
      insert: async (tx, n) => tx.insert(orders).values({ n }),
    };
  },
  Prisma(pool) {
    const load = createRequire(frameworks);
    const { PrismaPg } = load('@prisma/adapter-pg');
    const prisma = new (load('@prisma/client').PrismaClient)({ adapter: new PrismaPg(pool.options) });
    return {
      adapter: () => require('tsyringe-event-aggregator/durable/prisma').prismaAdapter(prisma),
      transaction: (work) => prisma.$transaction(work),
      insert: async (tx, n) => tx.order.create({ data: { n } }),
    };
  },
};

/** One contender, in a process of its own, so that the async hooks of the outbox slow no other. */
async function contend(url, name, work) {
  const pool = new Pool({ connectionString: url });
  const tool = tools[name](pool);
  let { transaction } = tool;
  let n = 0;
  let more = work === 'insert' ? (tx) => tool.insert(tx, ++n) : undefined;
  if (work === 'event' || work === 'adapter') {
    const { EventAggregator, HandlerFailed, Message } = require('tsyringe-event-aggregator');
    const { openOutbox, postgresStore } = require('tsyringe-event-aggregator/durable');
    class Placed {
      n = n;
      customer = 'ada';
    }
    Message('bench.placed')(Placed);
    const bus = new EventAggregator();
    // Nobody runs the handler, which the outbox reports. That every event is stored is checked at the end.
    bus.subscribe(HandlerFailed, () => {});
    const outbox = await openOutbox(bus, postgresStore(pool, { adapter: tool.adapter?.() }), { consume: false });
    outbox.subscribe(Placed, () => {}, { name: 'h' });
    if (!tool.adapter) transaction = (body) => outbox.transaction(body);
    if (work === 'event') more = () => bus.publish(new Placed());
  }
  process.on('disconnect', () => process.exit());
  process.on('message', async (count) => {
    const times = [];
    while (times.length < count) {
      const start = performance.now();
      await transaction(async (tx) => {
        await tool.insert(tx, ++n);
        await more?.(tx);
      });
      times.push((performance.now() - start) * 1000);
    }
    process.send(times);
  });
  process.send('ready');
}

async function main() {
  if (!existsSync(`${frameworks}node_modules/.prisma`))
    execSync('npm ci --ignore-scripts --no-audit --no-fund && npm run -s generate', {
      cwd: frameworks,
      stdio: [0, 2, 2],
    });
  const { PostgresServer } = require('./scripts/postgres-server.cjs');
  const server = await new PostgresServer({ synchronous_commit: 'on' }).start();
  const pool = new Pool({ connectionString: server.url });
  const children = [];
  let databases = 0;

  async function contender(name, work) {
    const url = server.url.replace(/postgres$/, `bench${++databases}`);
    await pool.query(`create database bench${databases}`);
    const own = new Pool({ connectionString: url, idleTimeoutMillis: 1 }).on('error', () => {});
    await own.query('create table orders (n integer primary key)');
    const child = fork(fileURLToPath(import.meta.url), ['--contend', url, name, work]);
    children.push(child);
    const ended = once(child, 'exit').then(() => Promise.reject(new Error(`${name} ended early.`)));
    ended.catch(() => {});
    const answer = async () => (await Promise.race([once(child, 'message'), ended]))[0];
    await answer();
    let expected = 0;
    return {
      run() {
        child.send(TURN);
        if (work === 'event') expected += TURN;
        return answer();
      },
      async check() {
        if (!expected) return;
        const { rows } = await own.query('select count(*)::int from outbox.outbox_events');
        if (rows[0].count !== expected) throw new Error(`${name} stored ${rows[0].count} events of ${expected}.`);
      },
    };
  }

  /** The two take short turns, so that the disk and the machine are the same for both. */
  async function pair(title, target, name, works) {
    const both = [await contender(name, works[0]), await contender(name, works[1])];
    let times;
    async function theirs(scale) {
      times = [[], []];
      for (let turn = 0; turn < TURNS * scale; turn++)
        for (const at of [0, 1]) times[at].push(...(await both[at].run()));
      await both[1].check();
      return median(times[0]);
    }
    return { title: `${title}: ${name}`, target, theirs, ours: () => median(times[1]) };
  }

  try {
    const works = [];
    for (const name of Object.keys(tools))
      works.push(await pair('One event, against one more `INSERT`', 1.3, name, ['insert', 'event']));
    for (const name of ['Drizzle', 'Prisma'])
      works.push(await pair('No event, against no adapter', 1.1, name, ['plain', 'adapter']));
    await printRatios("The application's own transaction", works);
  } finally {
    await Promise.all(children.map((child) => child.kill() && once(child, 'exit')));
    await pool.end();
    await server.stop();
  }
}

if (process.argv[2] === '--contend') await contend(...process.argv.slice(3));
else await main();
