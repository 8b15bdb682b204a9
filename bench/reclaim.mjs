// What traffic does to the heap of a program whose owners come and go, and what the cure costs.
// Each run is a process of its own, and never forces a collection itself. docs/lifetime.md gives the method.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { getHeapStatistics } from 'node:v8';
import vm from 'node:vm';

const require = createRequire(new URL('../package.json', import.meta.url));
const { EventAggregator } = require('tsyringe-event-aggregator');
const { reclaim } = require('tsyringe-event-aggregator/node');

const { quick, run } = parseArgs({ options: { quick: { type: 'boolean' }, run: { type: 'string' } } }).values;
const seconds = quick ? 1.5 : 25;
const [PUBLISHES_PER_S, OWNERS_PER_S, OPEN_OWNERS, OWNER_BYTES] = [1000, 300, 20, 100_000];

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

function inNewProcess(settings) {
  const flags = ['--run', JSON.stringify(settings), ...(quick ? ['--quick'] : [])];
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
    const { peak, made, hearing, pauses, wallMs } = inNewProcess(settings);
    assert.equal(pauses.length > 0, 'pauseBudget' in settings, `${name} forced ${pauses.length} collections.`);
    quiet ??= peak;
    const share = (list) => `${((100 * list.reduce((sum, ms) => sum + ms, 0)) / wallMs).toFixed(2)}%`;
    const heap = [`${Math.round(peak / 1e6)} MB`, `${(peak / quiet).toFixed(2)}×`];
    console.log(
      `| ${[name, ...heap, `${hearing} of ${made - OPEN_OWNERS}`, pauses.length, share(pauses), share(pauses.slice(1))].join(' | ')} |`,
    );
  }
}

if (run) {
  console.log(JSON.stringify(await churn(JSON.parse(run))));
} else {
  printChurn();
}
