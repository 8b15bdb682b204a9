import { basename } from 'node:path';
import type TS from 'typescript';
import type { TypeScript } from '../project/compiler.js';
import type { Project } from '../project/configs.js';
import { displayPath } from '../project/paths.js';
import { programFactory } from '../project/program.js';
import { scanCall } from './calls.js';
import { type Context, keyOf } from './context.js';
import { Facts, type Routine } from './facts.js';
import { isModuleStatement, requirePackage } from './imports.js';
import { libraryTest } from './library.js';
import { scanClass } from './members.js';
import { scanMentions } from './mentions.js';
import { routineAt } from './routines.js';
import { scanIdentifier } from './uses.js';
import { WrapperLog } from './wrapper-log.js';

/** Reads each source file once, under the first project that reaches it. */
export function scanProjects(ts: TypeScript, projects: readonly Project[], cwd: string): Facts {
  const facts = new Facts();
  const wrappers = new WrapperLog();
  const createProgram = programFactory(ts, projects);
  const isLibrary = libraryTest(ts);
  const pathOf = (file: TS.SourceFile): string => displayPath(file.fileName, cwd);
  const scanned = new Set<string>();

  for (const project of projects) {
    if (project.config.fileNames.length === 0) continue;
    const program = createProgram(project);
    const sources = program.getSourceFiles().filter((file) => {
      const installed = program.isSourceFileFromExternalLibrary(file) && file.fileName.includes('/node_modules/');
      return !file.isDeclarationFile && !installed && !isLibrary(file);
    });
    const checker = program.getTypeChecker();
    const context: Context = { ts, checker, facts, wrappers, sources, bindings: new Map(), pathOf, isLibrary };
    const identifiers: TS.Identifier[] = [];
    for (const file of sources.filter(({ fileName }) => !scanned.has(fileName))) {
      scanned.add(file.fileName);
      const [fault] = program.getSyntacticDiagnostics(file);
      if (fault) {
        const line = file.getLineAndCharacterOfPosition(fault.start).line + 1;
        facts.syntaxErrors.push({
          file: pathOf(file),
          line,
          text: ts.flattenDiagnosticMessageText(fault.messageText, ' '),
        });
      }
      scanFile(context, file, identifiers);
    }
    scanMentions(context, identifiers);
  }
  wrappers.settle();
  return facts;
}

/** Adds the names that it meets to `identifiers`. */
function scanFile(context: Context, file: TS.SourceFile, identifiers: TS.Identifier[]): void {
  const { ts } = context;
  const inline = new Map<TS.Node, Routine>();
  // A stack, since generated code can nest deeper than calls may.
  const pending: [TS.Node, Routine][] = [[file, { key: keyOf(file), name: basename(file.fileName) }]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [node, outer] = next;
    if (ts.isIdentifier(node)) {
      scanIdentifier(context, node);
      identifiers.push(node);
    } else if (isModuleStatement(context, node)) {
      requirePackage(context, node);
    } else if (!ts.isInterfaceDeclaration(node) && !ts.isTypeAliasDeclaration(node)) {
      const routine = inline.get(node) ?? routineAt(context, node) ?? outer;
      if (ts.isCallExpression(node) || ts.isNewExpression(node)) scanCall(context, node, routine, inline);
      else if (ts.isClassLike(node)) scanClass(context, node);
      ts.forEachChild(node, (child) => void pending.push([child, routine]));
    }
  }
}
