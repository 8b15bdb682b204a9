// Bundles the pages of event-map and the inspector into dist/, in place of what tsc made of their sources.
// Their libraries go into the bundles, each with its licence, so that users of the bus install none of them.
import { readFileSync, rmSync, writeFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { buildSync } from 'esbuild';

function licencesOf(inputs) {
  const folders = inputs.flatMap((path) => path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? []);
  // dagre's published file holds graphlib.
  const all = folders.flatMap((folder) => [folder, folder.replace(/@dagrejs\/dagre$/, '@dagrejs/graphlib')]);
  const texts = [...new Set(all)].map(
    (folder) => `${folder.split('node_modules/').at(-1)}:\n${readFileSync(`${folder}/LICENSE`, 'utf8')}`,
  );
  // A page's parser turns CRLF into LF, after which the script's hash would not match.
  return `/*!\n${texts.join('\n').replaceAll('\r', '')}*/\n`;
}

function bundle(entry, format) {
  const { outputFiles, metafile } = buildSync({
    entryPoints: [entry],
    format,
    target: 'es2022',
    loader: { '.css': 'text' },
    jsx: 'automatic',
    bundle: true,
    minify: true,
    legalComments: 'none',
    metafile: true,
    write: false,
  });
  return outputFiles[0].text + licencesOf(Object.keys(metafile.inputs));
}

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

for (const folder of ['ui', 'map/viewer', 'inspector/page']) {
  for (const build of ['cjs', 'esm']) rmSync(`dist/${build}/${folder}`, { recursive: true, force: true });
}
write('dist/cjs/map/viewer/main.js', bundle('src/map/viewer/main.tsx', 'iife'));

// The inspector's server imports its script, and reads no file, because a server may be bundled too.
const served = `function servedScript() { return ${JSON.stringify(bundle('src/inspector/page/main.tsx', 'iife'))}; }\n`;
for (const [format, exporting] of Object.entries({ cjs: 'exports.servedScript =', esm: 'export' })) {
  write(`dist/${format}/inspector/page/mount.js`, bundle('src/inspector/page/mount.tsx', format));
  write(`dist/${format}/inspector/page/served-script.js`, `${exporting} ${served}`);
}
