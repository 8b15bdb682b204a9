// Checks the size of the main entry point as an application's bundler would ship it.
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

// A guard against accidents, such as an import that drags another entry point in.
const LIMIT = 30_000;

const { outputFiles } = await build({
  entryPoints: ['dist/esm/index.js'],
  external: ['tsyringe', 'reflect-metadata'],
  bundle: true,
  minify: true,
  format: 'esm',
  write: false,
});
const minified = outputFiles[0].contents;
const gzipped = gzipSync(minified).length;

console.log(`The main entry point is ${minified.length} bytes minified, and ${gzipped} gzipped.`);
if (gzipped >= LIMIT) {
  console.error(`It must stay under ${LIMIT} bytes gzipped.`);
  process.exitCode = 1;
}
