// Builds dist/: CommonJS with types for Node, ES modules for bundlers, and the pages of event-map and the inspector.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

rmSync('dist', { recursive: true, force: true });
const endings = await Promise.all(
  ['tsconfig.build.json', 'tsconfig.esm.json'].map((project) =>
    once(spawn(process.execPath, [tsc, '-p', project], { stdio: 'inherit' }), 'exit'),
  ),
);
if (endings.some(([status]) => status !== 0)) process.exit(1);

// A bundler reads the nearest package.json. It may then leave out every file that is not used, but for the polyfill.
const forBundlers = {
  type: 'module',
  sideEffects: ['./util/reflect.js'],
  browser: { './features/forced-collection.js': './features/forced-collection.browser.js' },
};
writeFileSync('dist/esm/package.json', `${JSON.stringify(forBundlers)}\n`);
for (const folder of ['map', 'durable/command']) chmodSync(`dist/cjs/${folder}/cli.js`, 0o755);

await import('./build-pages.mjs');
