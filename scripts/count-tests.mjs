// Prints `N passed, N failed` for a folder of jest's JSON reports, and for the failed checks in its file `failed`.
// A test counts once however many times it ran, and has passed only if it passed each time. To be skipped is to fail.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const [folder] = process.argv.slice(2);
const read = (name) => readFileSync(join(folder, name), 'utf8');

const all = new Set();
const failed = new Set();

function countFile({ name: file, status, assertionResults: tests }) {
  const namesakes = new Map();
  for (const { fullName, status } of tests) {
    const nth = (namesakes.get(fullName) ?? 0) + 1;
    namesakes.set(fullName, nth);
    const id = `${file}: ${fullName}${nth > 1 ? ` (${nth})` : ''}`;
    all.add(id);
    if (status !== 'passed') failed.add(id);
  }
  // It did not load, or failed outside its tests.
  if (status === 'failed' && tests.every((test) => test.status !== 'failed')) failed.add(file);
}

for (const name of readdirSync(folder).filter((each) => each.endsWith('.json')))
  JSON.parse(read(name)).testResults.forEach(countFile);
for (const check of read('failed').split('\n').filter(Boolean)) failed.add(check);

for (const id of failed) console.log(`FAILED: ${id}`);
console.log(`${[...all].filter((id) => !failed.has(id)).length} passed, ${failed.size} failed`);
process.exitCode = failed.size ? 1 : 0;
