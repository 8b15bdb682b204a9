// Finds the project's own code that a call runs, also through an interface or an abstract method.
import type TS from 'typescript';
import type { Context } from './context.js';
import { valueOf } from './expressions.js';
import { calleesOf } from './routines.js';

export type Call = TS.CallExpression | TS.NewExpression;

export function hasBody({ ts }: Context, node: TS.Node): node is TS.FunctionLikeDeclaration {
  return ts.isFunctionLike(node) && 'body' in node && !!node.body;
}

export function bodiesOf(context: Context, call: Call): TS.FunctionLikeDeclaration[] {
  const { ts, checker } = context;
  const { expression } = call;
  const callees: TS.Node[] =
    ts.isNewExpression(call) || expression.kind === ts.SyntaxKind.SuperKeyword
      ? checker
          .getTypeAtLocation(expression)
          .getConstructSignatures()
          .flatMap(({ declaration }) => declaration ?? [])
      : [valueOf(context, expression), ...calleesOf(context, expression)];
  const direct = callees.filter((callee) => hasBody(context, callee));
  const bodies = direct.length > 0 ? direct : callees.flatMap((callee) => implementationsOf(context, callee));
  return [...new Set(bodies)].filter((body) => !context.isLibrary(body.getSourceFile()));
}

/** The members that this member of a class implements or overrides. */
export function overriddenBy({ ts, checker }: Context, member: TS.Node): TS.Declaration[] {
  const { name, parent } = member as TS.NamedDeclaration;
  if (!parent || !ts.isClassLike(parent) || !name || !ts.isIdentifier(name)) return [];
  return (parent.heritageClauses ?? [])
    .flatMap(({ types }) => types)
    .flatMap((base) => checker.getTypeAtLocation(base).getProperty(name.text)?.declarations ?? []);
}

const indexes = new WeakMap<TS.TypeChecker, Map<TS.Node, TS.FunctionLikeDeclaration[]>>();

function implementationsOf(context: Context, callee: TS.Node): TS.FunctionLikeDeclaration[] {
  const { ts, checker } = context;
  if (callee.getSourceFile().isDeclarationFile) return [];
  if (!indexes.has(checker)) indexes.set(checker, indexImplementations(context));
  return indexes.get(checker)!.get(ts.isFunctionTypeNode(callee) ? callee.parent : callee) ?? [];
}

function indexImplementations(context: Context): Map<TS.Node, TS.FunctionLikeDeclaration[]> {
  const index = new Map<TS.Node, TS.FunctionLikeDeclaration[]>();
  const classes = context.sources.flatMap(({ statements }) => statements.filter(context.ts.isClassDeclaration));
  for (const member of classes.flatMap(({ members }) => members)) {
    const body = (member as TS.PropertyDeclaration).initializer ?? member;
    if (!hasBody(context, body)) continue;
    for (const base of overriddenBy(context, member)) index.set(base, [...(index.get(base) ?? []), body]);
  }
  return index;
}
