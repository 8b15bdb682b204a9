// Bundles the pages of event-map and the inspector into dist/, in place of what tsc made of their sources.
// Their libraries go into the bundles, each with its licence, so that users of the bus install none of them.
import { existsSync, readFileSync, rmSync, writeFileSync, mkdirSync } from 'node:fs';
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

function bundle(entry, outfile, format) {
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
  mkdirSync(dirname(outfile), { recursive: true });
  writeFileSync(outfile, outputFiles[0].text + licencesOf(Object.keys(metafile.inputs)));
}

for (const folder of ['ui', 'map/viewer', 'inspector/page']) {
  for (const build of ['cjs', 'esm']) rmSync(`dist/${build}/${folder}`, { recursive: true, force: true });
}
bundle('src/map/viewer/main.tsx', 'dist/cjs/map/viewer/main.js', 'iife');
if (existsSync('src/inspector/page')) {
  bundle('src/inspector/page/mount.tsx', 'dist/cjs/inspector/page/mount.js', 'cjs');
  bundle('src/inspector/page/mount.tsx', 'dist/esm/inspector/page/mount.js', 'esm');
  bundle('src/inspector/page/main.tsx', 'dist/cjs/inspector/page/main.js', 'iife');
}
