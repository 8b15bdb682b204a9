// Recognises this package's own names by where they are declared, so a namesake is not mistaken for one.
import { join } from 'node:path';
import type TS from 'typescript';
import type { TypeScript } from '../project/compiler.js';
import { type Context, symbolOf } from './context.js';
import { valueOf } from './expressions.js';

export const PACKAGE_NAME = 'tsyringe-event-aggregator';

/** Returns a test for the files in the package's dist/ or, where `paths` lead to a checkout, its src/. */
export function libraryTest(ts: TypeScript): (file: TS.SourceFile) => boolean {
  const isRoot = memoize((folder) => {
    const manifest = join(folder, 'package.json');
    if (!ts.sys.fileExists(manifest)) return false;
    const { config } = ts.readConfigFile(manifest, (path) => ts.sys.readFile(path)) as { config?: { name?: unknown } };
    return config?.name === PACKAGE_NAME;
  });
  const isInside = memoize((path) =>
    [...path.matchAll(/\/(?:dist|src)(?=\/)/g)].some(({ index }) => isRoot(path.slice(0, index))),
  );
  return (file) => isInside(file.fileName);
}

function memoize(test: (key: string) => boolean): (key: string) => boolean {
  const answers = new Map<string, boolean>();
  return (key) => {
    if (!answers.has(key)) answers.set(key, test(key));
    return answers.get(key)!;
  };
}

/** The name under which the package declares what the expression refers to, if it does. */
export function libraryName(context: Context, expression: TS.Expression): string | undefined {
  const symbol = symbolOf(context, valueOf(context, expression));
  const declaration = symbol?.valueDeclaration;
  return declaration && context.isLibrary(declaration.getSourceFile()) ? symbol.name : undefined;
}

/** Whether this declares a method of the outbox. */
export function outboxMethod(context: Context, declaration: TS.Declaration): boolean {
  const { name } = declaration.parent as TS.NamedDeclaration;
  return context.isLibrary(declaration.getSourceFile()) && name?.getText() === 'Outbox';
}

/** Whether this declares or overrides a method of the bus. */
export function busMethod(context: Context, declaration: TS.Declaration): boolean {
  const { ts, checker } = context;
  const { parent } = declaration;
  if (!ts.isMethodDeclaration(declaration) || !ts.isClassLike(parent)) return false;
  const isBus = (type: TS.Type): boolean => {
    const { symbol } = type as Partial<TS.Type>;
    const file = symbol?.valueDeclaration?.getSourceFile();
    if (file && context.isLibrary(file)) return symbol?.name === 'EventAggregator';
    return type.getBaseTypes()?.some(isBus) ?? false;
  };
  return isBus(checker.getTypeAtLocation(parent));
}
