// The tests' way to start Chromium, for scripts and benchmarks, which Node runs without a compiler.
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const compiled = new URL('../build/chromium.mjs', import.meta.url);
buildSync({
  entryPoints: [fileURLToPath(new URL('../test/support/chromium.ts', import.meta.url))],
  outfile: fileURLToPath(compiled),
  format: 'esm',
});

export const { launchChromium } = await import(compiled.href);
