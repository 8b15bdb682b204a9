// event-map beside `tsc --noEmit`, on a generated project, and how soon the page of a large map answers.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { generateConnectedProject } from './lib/connected-project.mjs';
import { generateProject } from './lib/generated-project.mjs';

const [modules, rounds] = process.argv.includes('--quick') ? [20, 1] : [500, 3];
const folder = mkdtempSync(join(tmpdir(), 'event-map-'));

function time(script, ...args) {
  const start = performance.now();
  const output = execFileSync(process.execPath, [resolve(script), ...args], {
    cwd: folder,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  });
  return { ms: performance.now() - start, output };
}

/** The times, from the start of loading, until a search has found its row; and then from a click until all is drawn. */
async function timePage(browser, file) {
  const page = await browser.newPage({ viewport: { width: 1360, height: 800 } });
  await page.goto(pathToFileURL(file).href);
  const times = await page.evaluate(async () => {
    const painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    const box = document.querySelector('input');
    box.value = 'StockMoved';
    box.dispatchEvent(new Event('input'));
    await painted();
    const search = performance.now();
    const found = document.querySelector('.row .name').textContent;
    document.querySelector('.overview .button').click();
    await painted();
    return { search, draw: performance.now() - search, found, boxes: document.querySelectorAll('.node').length };
  });
  await page.close();
  if (times.found !== 'StockMoved' || times.boxes !== 900) throw new Error(`The page shows ${JSON.stringify(times)}.`);
  return times;
}

async function measurePage() {
  const project = join(folder, 'connected');
  generateConnectedProject(project, 1, resolve('.'));
  time('dist/cjs/map/cli.js', project, '--out', 'map.html');
  const executablePath = process.env.CHROMIUM || execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim();
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu'] });
  try {
    const all = [];
    for (let round = 0; round < rounds; round++) all.push(await timePage(browser, join(folder, 'map.html')));
    const [search, draw] = ['search', 'draw'].map((it) => all.map((ms) => ms[it]).sort((a, b) => a - b)[rounds >> 1]);
    console.log(`### The page of a map with 300 messages, and 600 handlers that all send

| Work | Time | Target | Result |
| --- | --- | --- | --- |
| From opening it to a search's result | ${search.toFixed(0)} ms | ≤ 1 s | ${search <= 1000 ? 'met' : '**missed**'} |
| Drawing all 900 boxes | ${draw.toFixed(0)} ms | | |
`);
  } finally {
    await browser.close();
  }
}

try {
  generateProject(folder, modules, resolve('.'));
  const results = Array.from({ length: rounds }, () => {
    const [tsc, map] = [
      time('node_modules/typescript/bin/tsc', '--noEmit'),
      time('dist/cjs/map/cli.js', '--format', 'json'),
    ];
    const found = JSON.parse(map.output).messages.filter(({ senders }) => senders.length === 1).length;
    if (found !== 2 * modules) throw new Error(`The map has ${found} sent messages, not ${2 * modules}.`);
    return { ratio: map.ms / tsc.ms, ms: map.ms };
  }).sort((a, b) => a.ratio - b.ratio);
  const { ratio, ms } = results[rounds >> 1];
  const spread = `(${results[0].ratio.toFixed(2)}–${results.at(-1).ratio.toFixed(2)})`;
  console.log(`### \`event-map\` (times \`tsc --noEmit\`)

| Project | Measured | Time | Target | Result |
| --- | --- | --- | --- | --- |
| ${(2 * modules + 1).toLocaleString('en')} files | ${ratio.toFixed(2)}× ${spread} | ${(ms / 1000).toFixed(1)} s | ≤ 1.5× | ${ratio <= 1.5 ? 'met' : '**missed**'} |
`);
  await measurePage();
} finally {
  rmSync(folder, { recursive: true });
}
