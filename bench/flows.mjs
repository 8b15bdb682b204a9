// `correlate` beside the two calls of Node that it needs.
import { AsyncLocalStorage } from 'node:async_hooks';
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { now } from './lib/sampling.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { EventAggregator } = require('tsyringe-event-aggregator');

const quick = process.argv.includes('--quick');
const [scale, rounds, samples] = quick ? [0.01, 1, 1] : [1, 3, 5];
const CALLS = 200_000 * scale;

class Posted {}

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
    for (let n = 0; n < CALLS; n++) send(new Posted());
    if (length !== 36 * CALLS) throw new Error('A call had no id.');
  };
}

const cells = {
  correlate: () => identified(correlatedBus),
  storage: () => identified(bareStorage),
  alone: () => identified(busAlone),
};

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The nanoseconds of one call. */
function measure(cell) {
  const work = cells[cell]();
  work();
  const times = [];
  for (let sample = 0; sample < samples; sample++) {
    const start = now();
    work();
    times.push((now() - start) / CALLS);
  }
  return { ns: median(times) };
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

  console.log(
    [
      '### Flows (time for each call, as a ratio)\n',
      '| Work | Measured | Time | Target | Result |',
      '| --- | --- | --- | --- | --- |',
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

if (process.argv.includes('--cell')) console.log(JSON.stringify(measure(process.argv.at(-1))));
else report();
