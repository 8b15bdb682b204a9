// What traffic does to the heap of a program whose owners come and go, and what the cure and the warning cost.
// Each run is a process of its own, and never forces a collection itself. docs/lifetime.md gives the method.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { setImmediate as nextTask, setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { getHeapStatistics } from 'node:v8';
import vm from 'node:vm';

const require = createRequire(new URL('../package.json', import.meta.url));
const { EventAggregator, LeakSuspected } = require('tsyringe-event-aggregator');
const { reclaim } = require('tsyringe-event-aggregator/node');

const { quick, run } = parseArgs({ options: { quick: { type: 'boolean' }, run: { type: 'string' } } }).values;
const [seconds, rounds] = quick ? [1.5, 1] : [25, 7];
const [PUBLISHES_PER_S, OWNERS_PER_S, OPEN_OWNERS, OWNER_BYTES] = [1000, 300, 20, 100_000];
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

class Tick {}

/** Times every call of the collector that `reclaim` gets from V8. */
function timePauses() {
  const pauses = [];
  const { runInNewContext } = vm;
  vm.runInNewContext = (code) => {
    const gc = runInNewContext(code);
    const timed = () => {
      const start = performance.now();
      gc();
      pauses.push(performance.now() - start);
    };
    return gc && timed;
  };
  return pauses;
}

async function churn({ traffic, pauseBudget }) {
  globalThis.liveHeap = Array.from({ length: 600_000 }, (_, id) => ({ id, name: `row ${id}`, tags: [] }));
  const pauses = timePauses();
  const bus = new EventAggregator();
  bus.subscribe(LeakSuspected, () => {});
  if (pauseBudget) reclaim(bus, { pauseBudget });

  const open = [];
  let [made, published, heard, peak] = [0, 0, 0, 0];
  const start = performance.now();
  for (let elapsed = 0; elapsed < seconds; elapsed = (performance.now() - start) / 1000) {
    for (; made < elapsed * OWNERS_PER_S; made++) {
      const owner = (open[made % OPEN_OWNERS] = { rows: new Array(OWNER_BYTES / 8).fill(made) });
      bus.subscribe(Tick, () => heard++, { owner });
    }
    for (; traffic && published < elapsed * PUBLISHES_PER_S; published++) bus.publish(new Tick());
    peak = Math.max(peak, getHeapStatistics().used_heap_size);
    await delay(1);
  }
  heard = 0;
  bus.publish(new Tick());
  assert(heard >= open.length, 'An owner that is still open did not hear.');
  return { peak, made, hearing: heard - open.length, pauses, wallMs: performance.now() - start };
}

/** The nanoseconds of a publish to so many weak owners, in bursts of so many to a task. */
async function publishTime({ leakThreshold, owners, burst }) {
  const bus = new EventAggregator(leakThreshold ? { leakThreshold: Number(leakThreshold) } : {});
  let heard = 0;
  globalThis.owners = Array.from({ length: owners }, () => ({}));
  for (const owner of globalThis.owners) bus.subscribe(Tick, () => heard++, { owner });
  const samples = [];
  for (const end = performance.now() + (quick ? 50 : 600); performance.now() < end; await nextTask()) {
    const start = performance.now();
    for (let sent = 0; sent < burst; sent++) bus.publish(new Tick());
    samples.push(((performance.now() - start) * 1e6) / burst);
  }
  assert.equal(heard, samples.length * burst * owners);
  return median(samples);
}

function inNewProcess(work, settings) {
  const flags = ['--run', JSON.stringify([work.name, settings]), ...(quick ? ['--quick'] : [])];
  return JSON.parse(execFileSync(process.execPath, [fileURLToPath(import.meta.url), ...flags]));
}

function printChurn() {
  console.log(`### Owners come and go for ${seconds} s\n`);
  console.log(
    '| Run | Peak heap | Against quiet | Dropped owners that still hear | Forced collections | Their share of the time | The same, beyond the first |',
  );
  console.log('|---|--:|--:|--:|--:|--:|--:|');
  let quiet;
  for (const [name, settings] of [
    ['Quiet', {}],
    ['1,000 publishes a second', { traffic: true }],
    ['The same, with `reclaim`', { traffic: true, pauseBudget: 0.01 }],
    ['The same, with `pauseBudget: 0.05`', { traffic: true, pauseBudget: 0.05 }],
  ]) {
    const { peak, made, hearing, pauses, wallMs } = inNewProcess(churn, settings);
    assert.equal(pauses.length > 0, 'pauseBudget' in settings, `${name} forced ${pauses.length} collections.`);
    quiet ??= peak;
    const share = (list) => `${((100 * list.reduce((sum, ms) => sum + ms, 0)) / wallMs).toFixed(2)}%`;
    const heap = [`${Math.round(peak / 1e6)} MB`, `${(peak / quiet).toFixed(2)}×`];
    console.log(
      `| ${[name, ...heap, `${hearing} of ${made - OPEN_OWNERS}`, pauses.length, share(pauses), share(pauses.slice(1))].join(' | ')} |`,
    );
  }
}

function printWarningCost() {
  console.log('\n### A publish to weak owners, with the pile-up warning on and off\n');
  console.log('| Owners | Publishes in a task | On | Off | Ratio |\n|--:|--:|--:|--:|--:|');
  const spread = (times) =>
    `${median(times).toFixed(0)} ns (${Math.min(...times).toFixed(0)} to ${Math.max(...times).toFixed(0)})`;
  for (const [owners, burst] of [
    [5, 1],
    [5, 1000],
    [2000, 10],
  ]) {
    const [on, off] = [[], []];
    for (let round = 0; round < rounds; round++) {
      on.push(inNewProcess(publishTime, { owners, burst }));
      off.push(inNewProcess(publishTime, { owners, burst, leakThreshold: 'Infinity' }));
    }
    console.log(
      `| ${owners} | ${burst} | ${spread(on)} | ${spread(off)} | ${(median(on) / median(off)).toFixed(2)}× |`,
    );
  }
}

if (run) {
  const [work, settings] = JSON.parse(run);
  console.log(JSON.stringify(await { churn, publishTime }[work](settings)));
} else {
  printChurn();
  printWarningCost();
}
