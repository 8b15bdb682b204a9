// Runs the benchmark and prints its tables as Markdown. docs/performance.md gives the method.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { report } from './lib/report.mjs';
import { cells } from './lib/tables.mjs';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(here(path), 'utf8'));

/** Groups that are programs of their own, and print their own tables. */
const scripts = readdirSync(here('.'))
  .filter((file) => file.endsWith('.mjs') && !['run.mjs', 'one.mjs'].includes(file))
  .map((file) => file.slice(0, -'.mjs'.length));
const groups = [...new Set(cells.map(({ id }) => id.split('/')[0])), ...scripts];
const dependencies = Object.entries(readJson('package.json').dependencies);

function refuse(problem) {
  console.error(`${problem}

Usage: node bench/run.mjs [group...] [--quick] [--rounds N] [--only ROW,ROW] [--list]
Groups: ${groups.join(', ')}. The start of any id that --list prints will do too, such as publish/burst/5x20.`);
  process.exit(2);
}

function fail(problem) {
  console.error(problem);
  process.exitCode = 1;
}

function readArguments() {
  const [boolean, string] = [{ type: 'boolean' }, { type: 'string' }];
  try {
    return parseArgs({
      allowPositionals: true,
      options: { quick: boolean, list: boolean, rounds: string, only: string },
    });
  } catch (error) {
    return refuse(error.message);
  }
}

function installPeers() {
  const isInstalled = ([name, version]) => {
    const manifest = `node_modules/${name}/package.json`;
    return existsSync(here(manifest)) && readJson(manifest).version === version;
  };
  if (dependencies.every(isInstalled)) return;
  // Through a shell, since npm is a script on Windows. Its output goes to stderr, which keeps stdout pure Markdown.
  const { status } = spawnSync('npm ci --no-audit --no-fund', { cwd: here('.'), shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) refuse('The peers could not be installed: `npm ci` failed in bench/.');
}

/** Measures every cell once a round, each in a new process. A cell that fails is reported, and has no result. */
function measure(selected, rounds, flags) {
  const results = new Map(selected.map(({ id }) => [id, []]));
  const checksums = new Map();
  for (let round = 1; round <= rounds; round++) {
    console.error(`Round ${round} of ${rounds}: ${results.size} processes`);
    // Every other round runs backwards, so that a drift in the machine's speed favours nobody.
    for (const { id, table, column } of round % 2 ? selected : selected.toReversed()) {
      if (!results.has(id)) continue;
      const child = spawnSync(process.execPath, [here('one.mjs'), id, ...flags], {
        encoding: 'utf8',
        timeout: 300_000,
      });
      if (child.status !== 0) {
        fail(`${id} failed: ${child.error?.message ?? child.signal ?? ''}\n${child.stderr}`);
        results.delete(id);
        continue;
      }
      process.stderr.write(child.stderr);
      const { value, checksum } = JSON.parse(child.stdout);
      results.get(id).push(value);
      const work = `${table.id}/${column}`;
      if (!checksums.has(work)) checksums.set(work, checksum);
      if (checksums.get(work) !== checksum) fail(`${id} has the checksum ${checksum}, not ${checksums.get(work)}.`);
    }
  }
  return results;
}

const { values: options, positionals } = readArguments();
const rounds = Number(options.rounds ?? (options.quick ? 1 : 3));
if (!Number.isInteger(rounds) || rounds < 1) refuse(`--rounds must be a whole number from 1, not "${options.rounds}".`);

const wanted = positionals.length > 0 ? positionals : groups;
const isIn = (id, group) => `${id}/`.startsWith(`${group}/`);
const unknown = wanted.find((group) => !scripts.includes(group) && !cells.some(({ id }) => isIn(id, group)));
if (unknown !== undefined) refuse(`There is no group "${unknown}".`);
const inGroups = cells.filter(({ id }) => wanted.some((group) => isIn(id, group)));
const rows = options.only?.split(',');
const unknownRow = rows?.find((name) => !inGroups.some(({ row }) => row === name));
if (unknownRow !== undefined) refuse(`These groups have no row "${unknownRow}".`);
const selected = inGroups.filter(({ row }) => rows?.includes(row) ?? true);

if (options.list) {
  console.log(selected.map(({ id }) => id).join('\n'));
  process.exit(0);
}
if (!existsSync(here('../dist/cjs/index.js'))) refuse('The benchmark measures dist/: run `npm run build` first.');

const flags = options.quick ? ['--quick'] : [];
installPeers();
if (selected.length > 0) {
  const results = measure(selected, rounds, flags);
  console.log(
    `Node ${process.versions.node} on ${process.platform}, ${cpus()[0]?.model}, ${availableParallelism()} cores.`,
  );
  console.log(`${dependencies.map((entry) => entry.join(' ')).join(', ')}.`);
  console.log(
    options.quick
      ? 'A quick run has no warm-up: it checks the checksums, and its figures mean nothing.'
      : `Each figure is the median of ${rounds} round(s), with the lowest and highest in brackets. Lower is better.`,
  );
  console.log(`\n${report(results)}\n`);
}
for (const name of scripts.filter((script) => !rows && wanted.includes(script))) {
  const { status } = spawnSync(process.execPath, [here(`${name}.mjs`), ...flags], {
    cwd: here('..'),
    stdio: 'inherit',
  });
  if (status !== 0) fail(`${name} failed.`);
}
