// Jest's set-up for the tests of dist/esm, whose internal names are shortened. It converts each file to CommonJS and
// changes nothing else, so all the entry points share one kernel, as they do in an application's bundle.
import { readdirSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

export default async function convert() {
  const outdir = 'build/bundler-build';
  rmSync(outdir, { recursive: true, force: true });
  const files = readdirSync('dist/esm', { recursive: true }).filter((path) => path.endsWith('.js'));
  await build({ entryPoints: files.map((path) => `dist/esm/${path}`), outbase: 'dist/esm', outdir, format: 'cjs' });
}
