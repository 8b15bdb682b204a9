// Builds dist/: CommonJS with types for Node, ES modules for bundlers, and the page of event-map's HTML format.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { buildSync } from 'esbuild';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

rmSync('dist', { recursive: true, force: true });
for (const project of ['tsconfig.build.json', 'tsconfig.esm.json']) {
  execFileSync(process.execPath, [tsc, '-p', project], { stdio: 'inherit' });
}
// A bundler reads the nearest package.json. It may then leave out every file that is not used, but for the polyfill.
const forBundlers = { type: 'module', sideEffects: ['./util/reflect.js'] };
writeFileSync('dist/esm/package.json', `${JSON.stringify(forBundlers)}\n`);
chmodSync('dist/cjs/map/cli.js', 0o755);

// The layout library is bundled, so that users of the bus do not install it. Its licence goes with it.
const viewer = 'dist/cjs/map/viewer';
const licences = ['dagre', 'graphlib'].map(
  (name) => `${name}:\n${readFileSync(`node_modules/@dagrejs/${name}/LICENSE`, 'utf8')}`,
);
rmSync(viewer, { recursive: true });
buildSync({
  entryPoints: ['src/map/viewer/main.ts', 'src/map/viewer/style.css'],
  outdir: viewer,
  bundle: true,
  minify: true,
  legalComments: 'none',
  // A page's parser turns CRLF into LF, after which the script's hash would not match.
  footer: { js: `/*!\n${licences.join('\n').replaceAll('\r', '')}*/` },
});
copyFileSync('src/map/viewer/body.html', `${viewer}/body.html`);
await import('./build-pages.mjs');
