// Transpiles what has changed, before any test starts. Each test file has a process of its own, and loading the
// compiler in each would take longer than most files' tests.
const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { cached } = require('./transpile.cjs');

function transpileFolder(folder) {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (['node_modules', 'fixtures'].includes(entry.name)) continue;
    if (entry.isDirectory()) transpileFolder(path);
    else if (/(?<!\.d)\.c?tsx?$/.test(path)) cached(readFileSync(path, 'utf8'), path);
  }
}

module.exports = (_, { roots }) => roots.forEach(transpileFolder);
