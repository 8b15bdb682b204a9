// The bridge beside the bare NATS client, sending the same JSON through the same server.
import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { printRatios } from './lib/ratios.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { connect } = require('@nats-io/transport-node');
const { jetstream, jetstreamManager } = require('@nats-io/jetstream');
const { Command, EventAggregator } = require('tsyringe-event-aggregator');
const { jetStreamTransport, natsTransport } = require('tsyringe-event-aggregator/nats');
const { bridge, Message } = require('tsyringe-event-aggregator/remote');

const fields = (n) => ({ n, id: `order-${n}`, customer: 'ada', lines: [{ sku: 'tea', quantity: 2, cents: 450 }] });
class Placed {}
class Quote extends Command {}
Message('bench.placed')(Placed);
Message('bench.quote')(Quote);

/** What the bridge puts on the wire. A reply has no time and no content type. */
const envelope = (type, n, data, isReply) =>
  JSON.stringify({
    specversion: '1.0',
    type,
    source: 'urn:bus:left:0123456789abcdefghijk',
    id: `0123456789abcdefghijk-${n}`,
    busformat: 1,
    time: isReply ? undefined : '2026-01-01T00:00:00.000Z',
    datacontenttype: isReply ? undefined : 'application/json',
    data,
  });

async function bridged(makeTransport, left, right, prefix, hear) {
  const [sender, receiver] = [new EventAggregator(), new EventAggregator()];
  receiver.subscribe(Placed, ({ n }) => hear(n));
  receiver.handle(Quote, ({ n }) => n);
  const links = [
    await bridge(receiver, makeTransport(right, { prefix, service: 'right' }), { receive: [Placed, Quote] }),
    await bridge(sender, makeTransport(left, { prefix, service: 'left' }), { send: [Placed, Quote] }),
  ];
  return {
    publish: (n) => sender.publishAsync(Object.assign(new Placed(), fields(n))),
    request: (n) => sender.request(Object.assign(new Quote(), fields(n))),
    close: () => Promise.all(links.map((link) => link.close())),
  };
}

async function bareCore(left, right, prefix, hear) {
  right.subscribe(`${prefix}.event`, { callback: (_, message) => hear(message.json().data.n) });
  right.subscribe(`${prefix}.command`, {
    callback: (_, message) => message.respond(envelope('bench.quote.reply', 0, message.json().data.n, true)),
  });
  await right.flush();
  return {
    publish: (n) => left.publish(`${prefix}.event`, envelope('bench.placed', n, fields(n))),
    request: async (n) =>
      (await left.request(`${prefix}.command`, envelope('bench.quote', n, fields(n)), { timeout: 30_000 })).json().data,
  };
}

async function bareJetStream(left, right, prefix, hear) {
  const manager = await jetstreamManager(right);
  await manager.streams.add({ name: prefix, subjects: [`${prefix}.>`] });
  await manager.consumers.add(prefix, { durable_name: 'right', ack_policy: 'explicit' });
  const consumer = await jetstream(right).consumers.get(prefix, 'right');
  const messages = await consumer.consume({ callback: (message) => (hear(message.json().data.n), message.ack()) });
  const client = jetstream(left);
  return {
    publish: (n) => client.publish(`${prefix}.event`, envelope('bench.placed', n, fields(n)), { msgID: String(n) }),
    close: () => messages.close(),
  };
}

let prefixes = 0;

/** Gives the microseconds for each message, from the first send until the last is handled. */
async function time(server, open, verb, count) {
  const [left, right] = [await connect({ servers: server }), await connect({ servers: server })];
  let [sum, heard] = [0, 0];
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  const hear = (n) => ((sum += n), ++heard === count && finish());
  const contender = await open(left, right, `p${++prefixes}`, hear);
  const start = performance.now();
  if (verb === 'request') for (let n = 0; n < count; n++) hear(await contender.request(n));
  for (let n = 0; verb === 'publish' && n < count; n += 100) {
    await Promise.all(Array.from({ length: 100 }, (_, offset) => contender.publish(n + offset)));
    await new Promise(setImmediate);
  }
  await finished;
  const elapsed = performance.now() - start;
  await contender.close?.();
  await Promise.all([left.close(), right.close()]);
  if (sum !== (count * (count - 1)) / 2) throw new Error(`The checksum is ${sum}: the wrong messages arrived.`);
  return (elapsed * 1000) / count;
}

const works = [
  ['An event on core NATS', bareCore, natsTransport, 'publish', 50_000, 1.5],
  ['An event on JetStream', bareJetStream, jetStreamTransport, 'publish', 10_000, 1.3],
  ['A request', bareCore, natsTransport, 'request', 5000, 1.5],
];

const program = execFileSync(process.execPath, ['scripts/nats-server.mjs'], { encoding: 'utf8' }).trim();
const folder = mkdtempSync(join(tmpdir(), 'nats-'));
const child = spawn(program, ['-a', '127.0.0.1', '-p', '-1', '-js', '-sd', folder], {
  stdio: ['ignore', 'ignore', 'pipe'],
});
try {
  let log = '';
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => (log += text).includes('Server is ready') && resolve());
    child.on('exit', () => reject(new Error(log)));
  });
  const [, server] = /client connections on (\S+)/.exec(log);
  await printRatios(
    `Over NATS ${/Version: +(\S+)/.exec(log)[1]} (times the bare client)`,
    works.map(([title, bare, makeTransport, verb, count, target]) => ({
      title,
      target,
      theirs: (scale) => time(server, bare, verb, count * scale),
      ours: (scale) => time(server, bridged.bind(undefined, makeTransport), verb, count * scale),
    })),
  );
} finally {
  child
    .removeAllListeners('exit')
    .on('exit', () => rmSync(folder, { recursive: true }))
    .kill();
}
