import { dirname, join, resolve, sep } from 'node:path';
import type TS from 'typescript';
import type { TypeScript } from './compiler.js';
import type { Project } from './configs.js';
import { foldersFrom } from './paths.js';

/** Where a package that is not mapped by a tsconfig of its own is likely to say how it is built. */
const USUAL_NAMES = ['tsconfig.json', 'tsconfig.build.json'];

/** Returns a function that gives the tsconfigs that may have built a declaration file from source that is being mapped. */
export function buildersFinder(ts: TypeScript, projects: readonly Project[]): (file: TS.SourceFile) => string[] {
  const mapped = new Set(projects.flatMap(({ config }) => config.fileNames));
  const outputs = new Map(projects.map(({ path, config }) => [path, outputOf(config)]));

  function outputOf({ options, fileNames }: TS.ParsedCommandLine): string | undefined {
    const folder = options.declarationDir ?? options.outDir;
    const isMapped = fileNames.some((name) => mapped.has(name) && !name.endsWith('.d.ts'));
    return folder && isMapped ? resolve(folder) + sep : undefined;
  }

  function read(path: string): string | undefined {
    if (!outputs.has(path)) {
      // Nobody named this tsconfig, so its absence or its faults are no reason to stop.
      const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (): void => {} };
      const config = ts.getParsedCommandLineOfConfigFile(path, undefined, host);
      outputs.set(path, config && outputOf(config));
    }
    return outputs.get(path);
  }

  return ({ isDeclarationFile, fileName }) => {
    if (!isDeclarationFile || fileName.includes('/node_modules/')) return [];
    const file = resolve(fileName);
    const above = foldersFrom(dirname(file)).flatMap((folder) => USUAL_NAMES.map((name) => join(folder, name)));
    return [...projects.map(({ path }) => path), ...above].filter((path) => {
      const output = read(path);
      return output !== undefined && file.startsWith(output);
    });
  };
}
