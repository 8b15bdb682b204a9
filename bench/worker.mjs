// The bridge to a worker thread, beside Comlink and bare postMessage. This file is the worker too.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import * as Comlink from 'comlink/dist/esm/comlink.mjs';
import nodeEndpoint from 'comlink/dist/esm/node-adapter.mjs';
import { printRatios } from './lib/ratios.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { Command, EventAggregator } = require('tsyringe-event-aggregator');
const { bridge, Message, portTransport } = require('tsyringe-event-aggregator/remote');

class Work extends Command {}
Message('bench.work')(Work);
const answer = ({ n, bytes }) => n + (bytes ? bytes.at(-1) - 1 : 0);

/** For each contender: what the worker does, and how the main thread asks it. */
const contenders = {
  bridge: {
    serve() {
      const bus = new EventAggregator();
      bus.handle(Work, answer);
      return bridge(bus, portTransport(parentPort), { receive: [Work] });
    },
    async connect(worker) {
      const bus = new EventAggregator();
      await bridge(bus, portTransport(worker), { send: [Work] });
      return (fields) => bus.request(Object.assign(new Work(), fields));
    },
  },
  comlink: {
    serve: () => Comlink.expose({ answer }, nodeEndpoint(parentPort)),
    connect(worker) {
      const remote = Comlink.wrap(nodeEndpoint(worker));
      return (fields) => remote.answer(fields);
    },
  },
  bare: {
    serve: () => parentPort.on('message', (fields) => parentPort.postMessage(answer(fields))),
    connect: (worker) => async (fields) => (worker.postMessage(fields), (await once(worker, 'message'))[0]),
  },
};

/** Gives the microseconds for each request, sent one at a time. A worker's first fifth warms it up. */
async function time(name, fieldsOf, count) {
  const worker = new Worker(new URL(import.meta.url), { workerData: name });
  const ask = await contenders[name].connect(worker);
  for (let n = 0; n < count / 5; n++) await ask(fieldsOf(n));
  let sum = 0;
  const start = performance.now();
  for (let n = 0; n < count; n++) sum += await ask(fieldsOf(n));
  const elapsed = performance.now() - start;
  await worker.terminate();
  if (sum !== (count * (count - 1)) / 2) throw new Error(`The checksum of ${name} is ${sum}: the wrong replies came.`);
  return (elapsed * 1000) / count;
}

if (isMainThread) {
  const order = (n) => ({ n, id: `order-${n}`, customer: 'ada', lines: [{ sku: 'tea', quantity: 2, cents: 450 }] });
  const bytes = new Uint8Array(10_000_000).fill(1);
  const works = [
    ['A request, against Comlink', 'comlink', order, 20_000, 1],
    ['A `Uint8Array` of 10 MB, against bare `postMessage`', 'bare', (n) => ({ n, bytes }), 100, 1.5],
  ];
  await printRatios(
    'To a worker thread',
    works.map(([title, peer, fieldsOf, count, target]) => ({
      title,
      target,
      theirs: (scale) => time(peer, fieldsOf, count * scale),
      ours: (scale) => time('bridge', fieldsOf, count * scale),
    })),
  );
} else {
  await contenders[workerData].serve();
}
