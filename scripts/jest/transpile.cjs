// TypeScript for jest. It checks no types: `npm run typecheck:tests` does.
const { createHash } = require('node:crypto');
const { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

const cache = join(__dirname, '../../.cache/transpiled');
const tsconfig = readFileSync(join(__dirname, '../../tsconfig.json'), 'utf8');
const settings = [require('typescript/package.json').version, tsconfig, readFileSync(__filename, 'utf8')];

const keyOf = (source, path) =>
  createHash('sha256')
    .update([...settings, path, source].join('\0'))
    .digest('hex');

function transpile(source, fileName) {
  const ts = require('typescript');
  const { compilerOptions } = ts.parseConfigFileTextToJson('tsconfig.json', tsconfig).config;
  const { outputText, sourceMapText, diagnostics } = ts.transpileModule(source, {
    fileName,
    compilerOptions: { ...compilerOptions, module: 'commonjs', sourceMap: true },
    reportDiagnostics: true,
  });
  const errors = ts.formatDiagnostics(diagnostics, ts.createCompilerHost({}));
  return { code: outputText.replace(/\/\/# sourceMappingURL=.*$/, ''), map: sourceMapText, errors };
}

/** Gives the path of a source's entry in the cache. The compiler is loaded only if there is none yet. */
function cached(source, path) {
  const entry = join(cache, keyOf(source, path));
  if (!existsSync(entry)) {
    mkdirSync(cache, { recursive: true });
    // A rename is atomic, so another process never reads half an entry.
    writeFileSync(`${entry}.${process.pid}`, JSON.stringify(transpile(source, path)));
    renameSync(`${entry}.${process.pid}`, entry);
  }
  return entry;
}

module.exports = {
  cached,
  getCacheKey: (source, path, { instrument }) => `${keyOf(source, path)}${instrument}`,
  process(source, path) {
    const { code, map, errors } = JSON.parse(readFileSync(cached(source, path), 'utf8'));
    if (errors) throw new Error(errors);
    return { code, map };
  },
};
