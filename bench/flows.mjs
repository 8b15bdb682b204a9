// Keyed calls beside a Map of p-queue queues, and `correlate` beside the two calls of Node that it needs.
import { AsyncLocalStorage } from 'node:async_hooks';
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { setImmediate as nextTask } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import PQueue from 'p-queue';
import { liveHeap, now } from './lib/sampling.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { EventAggregator } = require('tsyringe-event-aggregator');

const quick = process.argv.includes('--quick');
const [scale, rounds, samples] = quick ? [0.01, 1, 1] : [1, 3, 5];
const CALLS = 200_000 * scale;

class Posted {
  constructor(key, n) {
    this.key = key;
    this.n = n;
  }
}

function keyedBus(handler) {
  const bus = new EventAggregator({ queueLimit: CALLS });
  bus.subscribe(Posted, handler, { key: ({ key }) => key });
  return (event) => bus.publish(event);
}

function keyedQueues(handler) {
  const queues = new Map();
  return (event) => {
    const { key } = event;
    let queue = queues.get(key);
    if (!queue) queues.set(key, (queue = new PQueue({ concurrency: 1 }).on('idle', () => queues.delete(key))));
    void queue.add(() => handler(event));
  };
}

/** Sends two calls for each of `keys` new keys at once, so that half of them wait, and repeats that up to `CALLS`. */
function keyed(open, keys) {
  const steps = new Uint8Array(keys);
  let [first, left, finish] = [0, 0];
  const send = open(async ({ key, n }) => {
    if (steps[key - first]++ !== 2 * n) throw new Error(`The calls of key ${key} overlap, or are out of order.`);
    await undefined;
    steps[key - first]++;
    if (--left === 0) finish();
  });
  return async () => {
    for (let sent = 0; sent < CALLS; sent += 2 * keys, first += keys) {
      steps.fill(0);
      left = 2 * keys;
      const finished = new Promise((resolve) => (finish = resolve));
      for (let n = 0; n < 2; n++) for (let key = 0; key < keys; key++) send(new Posted(first + key, n));
      await finished;
      await nextTask();
    }
  };
}

function correlatedBus(hear) {
  const bus = new EventAggregator();
  bus.use(require('tsyringe-event-aggregator/node').correlate());
  bus.subscribe(Posted, (_, { id }) => hear(id));
  return (event) => bus.publish(event);
}

function bareStorage(hear) {
  const storage = new AsyncLocalStorage();
  const handler = () => hear(storage.getStore().id);
  return (event) => storage.run({ id: randomUUID() }, handler, event);
}

/** A bus whose middleware does nothing: the part of the time with `correlate` that is not its own. */
function busAlone(hear) {
  const bus = new EventAggregator();
  const id = randomUUID();
  bus.use({ send: (send, next) => ((send.id = id), next()), deliver: (_, next) => next() });
  bus.subscribe(Posted, (_, { id }) => hear(id));
  return (event) => bus.publish(event);
}

function identified(open) {
  let length;
  const send = open((id) => (length += id.length));
  return () => {
    length = 0;
    for (let n = 0; n < CALLS; n++) send(new Posted(0, n));
    if (length !== 36 * CALLS) throw new Error('A call had no id.');
  };
}

const cells = {
  few: () => keyed(keyedBus, 10_000 * scale),
  many: () => keyed(keyedBus, 100_000 * scale),
  fewQueues: () => keyed(keyedQueues, 10_000 * scale),
  manyQueues: () => keyed(keyedQueues, 100_000 * scale),
  correlate: () => identified(correlatedBus),
  storage: () => identified(bareStorage),
  alone: () => identified(busAlone),
};

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The nanoseconds of one call, and the bytes that stay for each key. */
async function measure(cell) {
  const work = cells[cell]();
  const before = await liveHeap();
  await work();
  const times = [];
  for (let sample = 0; sample < samples; sample++) {
    const start = now();
    await work();
    times.push((now() - start) / CALLS);
  }
  const bytes = ((await liveHeap()) - before) / (((samples + 1) * CALLS) / 2);
  // Using the bus once more keeps it from being collected before the heap is read.
  await work();
  return { ns: median(times), bytes };
}

function report() {
  // A process for each, since an AsyncLocalStorage slows every promise of its process.
  const run = (cell) =>
    JSON.parse(
      execFileSync(process.execPath, [fileURLToPath(import.meta.url), ...process.argv.slice(2), '--cell', cell]),
    );
  const results = Array.from({ length: rounds }, () =>
    Object.fromEntries(Object.keys(cells).map((cell) => [cell, run(cell)])),
  );
  const verdict = (met) => (quick ? 'not judged' : met ? 'met' : '**missed**');

  function row(title, ours, theirs, atMost) {
    const ratios = results.map((result) => ours(result) / result[theirs].ns);
    const spread = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
    const measured = `${median(ratios).toFixed(2)}× (${spread}) | ${median(results.map(ours)).toFixed(0)} ns`;
    return `| ${title} | ${measured} | ≤ ${atMost}× | ${verdict(median(ratios) <= atMost)} |`;
  }

  const bytes = median(results.map(({ many }) => many.bytes));
  console.log(
    [
      '### Flows (time for each call, as a ratio)\n',
      '| Work | Measured | Time | Target | Result |',
      '| --- | --- | --- | --- | --- |',
      row('100,000 keys, against 10,000', ({ many }) => many.ns, 'few', 1.5),
      row('10,000 keys, against a `Map` of p-queue queues', ({ few }) => few.ns, 'fewQueues', 0.5),
      row('100,000 keys, against a `Map` of p-queue queues', ({ many }) => many.ns, 'manyQueues', 0.5),
      `| Memory left for each idle key | ${bytes.toFixed(2)} bytes | | < 1 byte | ${verdict(bytes < 1)} |`,
      row(
        'A whole `publish` with `correlate`, against `run` and `randomUUID`',
        ({ correlate }) => correlate.ns,
        'storage',
        2,
      ),
      row(
        'What `correlate` adds to idle middleware, against the same',
        (r) => r.correlate.ns - r.alone.ns,
        'storage',
        2,
      ),
      '',
    ].join('\n'),
  );
}

if (process.argv.includes('--cell')) console.log(JSON.stringify(await measure(process.argv.at(-1))));
else report();
