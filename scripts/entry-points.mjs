// The entry points that package.json exports, for the scripts that work on each of them.
import { readFileSync } from 'node:fs';

const manifest = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));

/** Each has a `name` (`main`, `remote`...), the `specifier` that users import, and the path of its `types`. */
export const entryPoints = Object.entries(manifest.exports)
  .filter(([, target]) => target.types)
  .map(([path, { types }]) => ({
    name: path.slice(2).replace('/', '-') || 'main',
    specifier: manifest.name + path.slice(1),
    types,
  }));
