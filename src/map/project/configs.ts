import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type TS from 'typescript';
import { InputError } from '../input-error.js';
import type { Compiler, TypeScript } from './compiler.js';
import { displayPath, foldersFrom } from './paths.js';

/** One tsconfig, read. */
export interface Project {
  readonly path: string;
  readonly config: TS.ParsedCommandLine;
  /** The tsconfig, those that it extends, and its source files. */
  readonly inputs: readonly string[];
}

/** The codes of "unknown compiler option", with and without a suggestion, and of "unknown value". */
const UNKNOWN_OPTION = [5023, 5025, 6046];

/** The tsconfig that the argument names, or without one the nearest, as `tsc` finds it. */
export function findConfig(argument: string | undefined, cwd: string): string {
  if (argument === undefined) {
    const nearest = foldersFrom(cwd)
      .map((folder) => join(folder, 'tsconfig.json'))
      .find((path) => existsSync(path));
    if (nearest) return nearest;
    throw new InputError(`There is no tsconfig.json in ${cwd} or above it. Name one: event-map path/to/tsconfig.json`);
  }
  const named = resolve(cwd, argument);
  const path = existsSync(named) && statSync(named).isDirectory() ? join(named, 'tsconfig.json') : named;
  if (!existsSync(path))
    throw new InputError(`${displayPath(path, cwd)} does not exist. Name a tsconfig or its folder.`);
  if (/\.[cm]?[jt]sx?$/.test(path)) throw new InputError(`${argument} is a source file. Name its tsconfig instead.`);
  return path;
}

/** Reads a tsconfig and all that it refers to. Each project comes after its references. */
export function readProjects(compiler: Compiler, root: string, cwd: string): Project[] {
  const projects: Project[] = [];
  const seen = new Set<string>();
  const visit = (named: string): void => {
    // The compiler resolves imports to real paths. Reached by a link as well, one class would count as two.
    const path = join(realpathSync(dirname(named)), basename(named));
    if (seen.has(path)) return;
    seen.add(path);
    const project = readProject(compiler, path, cwd);
    for (const reference of project.config.projectReferences ?? []) {
      const target = compiler.ts.resolveProjectReferencePath(reference);
      if (!existsSync(target)) {
        throw new InputError(
          `${displayPath(path, cwd)} refers to ${displayPath(target, cwd)}, which does not exist. Correct its "references".`,
        );
      }
      visit(target);
    }
    projects.push(project);
  };
  visit(root);
  return projects;
}

function readProject({ ts, standsIn }: Compiler, path: string, cwd: string): Project {
  const faults: TS.Diagnostic[] = [];
  const inputs: string[] = [];
  const config = ts.getParsedCommandLineOfConfigFile(path, undefined, {
    ...ts.sys,
    getCurrentDirectory: () => cwd,
    onUnRecoverableConfigFileDiagnostic: (fault) => faults.push(fault),
    readFile(file) {
      inputs.push(file);
      return ts.sys.readFile(file);
    },
  });
  if (config) {
    const all = ts.getConfigFileParsingDiagnostics(config);
    faults.push(...all.filter(({ code }) => !(standsIn && UNKNOWN_OPTION.includes(code))));
    const missing = config.fileNames.find((file) => !existsSync(file));
    if (missing) {
      throw new InputError(
        `${displayPath(path, cwd)} lists ${displayPath(missing, cwd)}, which does not exist. Correct its "files".`,
      );
    }
  }
  if (!config || faults.length > 0) {
    // One slip in the syntax brings a train of others.
    const lines = faults.slice(0, 3).map((fault) => `\n  ${describe(ts, fault, cwd)}`);
    throw new InputError(`Cannot read ${displayPath(path, cwd)}:${lines.join('')}`);
  }
  return { path, config, inputs: [...inputs, ...config.fileNames].map((file) => resolve(file)) };
}

function describe(ts: TypeScript, { file, start, messageText }: TS.Diagnostic, cwd: string): string {
  const text = ts.flattenDiagnosticMessageText(messageText, ' ');
  if (!file || start === undefined) return text;
  return `${displayPath(file.fileName, cwd)}:${file.getLineAndCharacterOfPosition(start).line + 1}: ${text}`;
}
