// Writes the public API of each entry point to api/. With --check it fails instead, if a report would change.
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { entryPoints } from './entry-points.mjs';

const localBuild = !process.argv.includes('--check');

mkdirSync('api', { recursive: true });
for (const { name, types } of entryPoints) {
  const entry = resolve(types);
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [entry],
          compilerOptions: { target: 'es2022', module: 'nodenext', types: ['node'], skipLibCheck: true },
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder: resolve('reports/api'),
      },
      messages: {
        extractorMessageReporting: { default: { logLevel: 'none' } },
        compilerMessageReporting: { default: { logLevel: 'error' } },
      },
    },
  });
  if (!Extractor.invoke(config, { localBuild }).succeeded) {
    console.error(`The public API of ${name} differs from api/. If that is meant, run \`npm run api\`.`);
    process.exitCode = 1;
  }
}
