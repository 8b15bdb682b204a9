// What traffic does to the heap of a program whose owners come and go, and what forced collections cost.
// Each run is a process of its own, and never forces a collection itself. docs/performance.md gives the method.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { getHeapStatistics } from 'node:v8';
import vm from 'node:vm';

const require = createRequire(new URL('../package.json', import.meta.url));
const { EventAggregator, LeakSuspected } = require('tsyringe-event-aggregator');
const { reclaim } = require('tsyringe-event-aggregator/node');

const { quick, run } = parseArgs({ options: { quick: { type: 'boolean' }, run: { type: 'string' } } }).values;
const seconds = quick ? 1.5 : 25;
const [PUBLISHES_PER_S, OWNERS_PER_S, OPEN_OWNERS, OWNER_BYTES] = [1000, 300, 20, 100_000];

class Tick {}

/** Times every call of the collector that the bus gets from V8. */
function timePauses() {
  const pauses = [];
  const { runInNewContext } = vm;
  vm.runInNewContext = (code) => {
    const gc = runInNewContext(code);
    const timed = () => {
      const start = performance.now();
      gc();
      pauses.push({ start, ms: performance.now() - start });
    };
    return gc && timed;
  };
  return pauses;
}

async function churn({ traffic, pauseBudget, liveOwners }) {
  globalThis.liveHeap = Array.from({ length: 600_000 }, (_, id) => ({ id, name: `row ${id}`, tags: [] }));
  const pauses = timePauses();
  const bus = new EventAggregator();
  bus.subscribe(LeakSuspected, () => {});
  if (pauseBudget !== undefined) reclaim(bus, { pauseBudget });

  const open = Array.from({ length: liveOwners ?? 0 }, () => ({}));
  let [made, published, heard, peak] = [0, 0, 0, 0];
  for (const owner of open) bus.subscribe(Tick, () => heard++, { owner });
  const start = performance.now();
  for (let elapsed = 0; elapsed < seconds; elapsed = (performance.now() - start) / 1000) {
    for (; !liveOwners && made < elapsed * OWNERS_PER_S; made++) {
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
  const [wallMs, late] = [performance.now() - start, pauses.filter((pause) => pause.start > start + 1000).length];
  return { peak, dropped: Math.max(0, made - OPEN_OWNERS), hearing: heard - open.length, pauses, late, wallMs };
}

function inNewProcess(settings) {
  const flags = ['--run', JSON.stringify(settings), ...(quick ? ['--quick'] : [])];
  return JSON.parse(execFileSync(process.execPath, [fileURLToPath(import.meta.url), ...flags]));
}

function printRuns() {
  console.log(`### Owners come and go for ${seconds} s\n`);
  console.log(
    '| Run | Peak heap | Against quiet | Dropped owners that still hear | Forced collections | After the first second | Their share of the time |',
  );
  console.log('|---|--:|--:|--:|--:|--:|--:|');
  let quiet;
  for (const [name, settings] of [
    ['Quiet', {}],
    ['1,000 publishes a second', { traffic: true }],
    ['The same, with `pauseBudget: 0`', { traffic: true, pauseBudget: 0 }],
    ['The same, with `pauseBudget: 0.05`', { traffic: true, pauseBudget: 0.05 }],
    ['3,000 owners that stay, under that traffic', { traffic: true, liveOwners: 3000 }],
  ]) {
    const { peak, dropped, hearing, pauses, late, wallMs } = inNewProcess(settings);
    if (!settings.traffic || settings.pauseBudget === 0) assert.deepEqual(pauses, [], `${name} forced collections.`);
    quiet ??= peak;
    const share = `${((100 * pauses.reduce((sum, { ms }) => sum + ms, 0)) / wallMs).toFixed(2)}%`;
    const heap = [`${Math.round(peak / 1e6)} MB`, `${(peak / quiet).toFixed(2)}×`];
    console.log(`| ${[name, ...heap, `${hearing} of ${dropped}`, pauses.length, late, share].join(' | ')} |`);
  }
}

if (run) console.log(JSON.stringify(await churn(JSON.parse(run))));
else printRuns();
