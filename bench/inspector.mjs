// What the inspector costs: a publish beside OpenTelemetry, its memory in a long run, and its page under load.
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { setImmediate as nextTask, setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { liveHeap } from './lib/sampling.mjs';

const require = createRequire(new URL('../package.json', import.meta.url));
const { EventAggregator } = require('tsyringe-event-aggregator');
const { serveInspector } = require('tsyringe-event-aggregator/node');

const quick = process.argv.includes('--quick');
const HANDLERS = 5;
const KEPT = 10_000;
const BATCH = 50;
const RATE = 5000;

class Placed {
  constructor(n) {
    Object.assign(this, { n, customer: 'ada', lines: [{ sku: 'tea', quantity: 2 }] });
  }
}

function check(what, actual, expected) {
  if (actual !== expected) throw new Error(`Expected ${expected} ${what}, but found ${actual}.`);
}

/** A bus with five handlers. `publish` sends in batches, between which timers and I/O run. */
function application() {
  const bus = new EventAggregator();
  let [sent, calls] = [0, 0];
  for (let index = 0; index < HANDLERS; index++)
    bus.subscribe(Placed, () => void calls++, { name: `View${index}.draw` });
  async function publish(count) {
    for (const end = sent + count; sent < end; await nextTask()) {
      for (let index = 0; index < BATCH; index++) bus.publish(new Placed(sent++));
    }
    check('calls', calls, sent * HANDLERS);
  }
  return { bus, publish };
}

/** Each watcher gives what checks that it saw `sends` sends, and then ends it. */
async function inspector(bus, options) {
  const { url, close } = await serveInspector(bus, options);
  return async (count) => {
    const { sends } = await (await fetch(`${url}changes`)).json();
    check('kept calls', sends.flatMap(({ calls }) => calls).length, Math.min(count, KEPT) * HANDLERS);
    await close();
  };
}

function openTelemetry(bus) {
  const { BatchSpanProcessor, NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');
  let spans = 0;
  // It only counts, so the figure has none of a real exporter's work.
  const exporter = { export: (batch, done) => ((spans += batch.length), done({ code: 0 })), shutdown: async () => {} };
  const provider = new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
  provider.register();
  bus.use(require('tsyringe-event-aggregator/otel').openTelemetry());
  return async (count) => {
    await provider.shutdown();
    check('spans', spans, count * (HANDLERS + 1));
  };
}

const watchers = { openTelemetry, inspector, payloads: (bus) => inspector(bus, { payloads: true }) };

/** Microseconds for a publish, once the history is full. */
async function cost(name) {
  const count = quick ? 500 : 50_000;
  const { bus, publish } = application();
  const finish = await watchers[name](bus);
  await publish(count);
  const start = performance.now();
  await publish(count);
  const elapsed = performance.now() - start;
  await finish(2 * count);
  return (elapsed * 1000) / count;
}

/** The live heap after as many sends as are kept, and after very many. */
async function memory() {
  const count = quick ? 2 * KEPT : 10_000_000;
  const { bus, publish } = application();
  const finish = await inspector(bus);
  const empty = await liveHeap();
  await publish(KEPT);
  const early = await liveHeap();
  await publish(count - KEPT);
  const late = await liveHeap();
  await finish(count);
  return { count, empty, early, late };
}

/** Milliseconds from sending each key to the frame after it, while the page is full and sends keep arriving. */
async function keystrokes() {
  const { launchChromium } = await import('../scripts/chromium.mjs');
  const { bus, publish } = application();
  const { url, close } = await serveInspector(bus);
  await publish(KEPT);
  const browser = await launchChromium();
  let typing = true;
  let traffic;
  try {
    const page = await browser.newPage();
    await page.goto(url);
    await page.getByText('10,000 sends').waitFor();
    await page.getByLabel('Search flows').focus();
    await page.evaluate(() => {
      globalThis.waits = [];
      // An event's time is when the browser got the key, so the wait for a busy page counts.
      addEventListener('keydown', ({ timeStamp }) =>
        requestAnimationFrame(() => setTimeout(() => globalThis.waits.push(performance.now() - timeStamp))),
      );
    });
    const start = performance.now();
    let sent = 0;
    traffic = (async () => {
      for (; typing; sent += BATCH) {
        await publish(BATCH);
        const ahead = start + ((sent + BATCH) * 1000) / RATE - performance.now();
        if (ahead > 0) await delay(ahead);
      }
    })();
    const word = [...'view3.draw'];
    const keys = Array.from({ length: quick ? 1 : 10 }, () => [...word, ...word.map(() => 'Backspace')]).flat();
    for (const key of keys) await page.keyboard.press(key, { delay: 70 });
    const rate = (sent * 1000) / (performance.now() - start);
    await page.waitForFunction((count) => globalThis.waits.length === count, keys.length);
    await page.getByText('Live').waitFor();
    return { rate, waits: (await page.evaluate(() => globalThis.waits)).sort((a, b) => a - b) };
  } finally {
    typing = false;
    await Promise.all([traffic, browser.close(), close()]);
  }
}

function report() {
  // A process for each, since both watchers switch on Node's tracking of promises.
  const run = (...args) =>
    JSON.parse(
      execFileSync(process.execPath, [fileURLToPath(import.meta.url), ...args, ...(quick ? ['--quick'] : [])]),
    );
  const verdict = (met) => (quick ? 'not judged' : met ? 'met' : '**missed**');
  const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
  const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;
  const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);
  console.log('### The inspector\n');
  row('What', 'Measured', 'Target', 'Result');
  row('---', '---', '---', '---');

  const rounds = Array.from({ length: quick ? 1 : 5 }, () =>
    Object.fromEntries(Object.keys(watchers).map((name) => [name, run('cost', name)])),
  );
  for (const name of ['inspector', 'payloads']) {
    const ratios = rounds.map((round) => round[name] / round.openTelemetry);
    const [own, peer] = [name, 'openTelemetry'].map((key) => median(rounds.map((round) => round[key])).toFixed(1));
    const spread = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`;
    row(
      `A publish to ${HANDLERS} handlers${name === 'payloads' ? ', with `payloads`' : ''}`,
      `${median(ratios).toFixed(2)}× \`/otel\` (${spread}): ${own} against ${peer} µs`,
      ...(name === 'inspector' ? ['≤ 0.5×', verdict(median(ratios) <= 0.5)] : ['none', '']),
    );
  }

  const { count, empty, early, late } = run('memory');
  row(
    `The heap after ${count.toLocaleString('en')} sends`,
    `${(late / early).toFixed(2)}× that after 10,000: ${megabytes(late)} against ${megabytes(early)} (${megabytes(empty)} before any)`,
    '≤ 1.05×',
    verdict(late / early <= 1.05),
  );

  const { rate, waits } = run('keystrokes');
  row(
    `A keystroke, with 10,000 sends kept and ${Math.round(rate).toLocaleString('en')} a second arriving`,
    `${waits.at(-1).toFixed(0)} ms at worst of ${waits.length}, ${median(waits).toFixed(0)} ms in the median`,
    '≤ 100 ms',
    verdict(waits.at(-1) <= 100 && rate >= 0.98 * RATE),
  );
  console.log();
}

const part = { cost, memory, keystrokes }[process.argv[2]];
if (part) console.log(JSON.stringify(await part(process.argv[3])));
else report();
