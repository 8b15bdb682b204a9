// Compiles each TypeScript file of Stryker's sandbox beside itself, once, so that no runner loads the compiler: with that
// on its heap, each collection that a test forces takes many times as long.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const compilerOptions = {
  target: 'es2022',
  module: 'commonjs',
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  esModuleInterop: true,
};

for (const folder of ['src', 'test']) {
  for (const name of readdirSync(folder, { recursive: true }).filter((file) => /(?<!\.d)\.ts$/.test(file))) {
    const path = join(folder, name);
    const { outputText } = ts.transpileModule(readFileSync(path, 'utf8'), { compilerOptions });
    writeFileSync(path.replace(/\.ts$/, '.js'), outputText);
  }
}
