// Names the code that sends and handles.
import type TS from 'typescript';
import { type Context, keyOf } from './context.js';
import { valueOf } from './expressions.js';
import type { Routine } from './facts.js';
import { functionsBehind } from './values.js';

export function nameOf({ ts }: Context, declaration: TS.Declaration): string | undefined {
  const name = ts.getNameOfDeclaration(declaration);
  return name && ('text' in name ? name.text : name.getText());
}

/** The routine that a node begins, if it is a member of a class or a function with a name. */
export function routineAt(context: Context, node: TS.Node): Routine | undefined {
  const { ts } = context;
  const { parent } = node;
  if (parent && ts.isClassLike(parent) && ts.isClassElement(node)) {
    const member = nameOf(context, node) ?? (ts.isConstructorDeclaration(node) ? 'constructor' : 'static');
    return { key: keyOf(node), name: `${nameOf(context, parent) ?? 'default'}.${member}` };
  }
  if (ts.isFunctionDeclaration(node)) return { key: keyOf(node), name: nameOf(context, node) ?? 'default' };
  if (!ts.isFunctionExpression(node) && !ts.isArrowFunction(node) && !ts.isMethodDeclaration(node)) return undefined;
  if (ts.isPropertyDeclaration(parent)) return routineAt(context, parent);
  const name = nameOf(context, node) ?? componentName(context, node);
  return name === undefined ? undefined : { key: keyOf(node), name };
}

/** The name of a component that stands inside `memo()`, `forwardRef()` or the like. */
function componentName(context: Context, node: TS.Node): string | undefined {
  const { ts } = context;
  let outer = node;
  while (ts.isCallExpression(outer.parent) && outer.parent.arguments[0] === outer) outer = outer.parent;
  const name = ts.isVariableDeclaration(outer.parent) ? nameOf(context, outer.parent) : undefined;
  return name && /^\p{Lu}.*\p{Ll}/u.test(name) ? name : undefined;
}

/** The declarations of what calling the expression runs: by its type, and by its value if that type is a mere signature. */
export function calleesOf(context: Context, callee: TS.Expression): TS.Declaration[] {
  const { ts, checker } = context;
  const type = checker.getTypeAtLocation(callee).getNonNullableType();
  const byType = (type.isUnion() ? type.types : [type]).flatMap(
    (member) => member.getSymbol()?.declarations ?? member.getCallSignatures().flatMap((it) => it.declaration ?? []),
  );
  const isKnown = (it: TS.Declaration): boolean =>
    'body' in it || (ts.isMethodSignature(it) && it.getSourceFile().isDeclarationFile);
  return byType.some(isKnown) ? byType : [...byType, ...functionsBehind(context, callee)];
}

/** The function that is passed as a handler: written in place, named, or bound. */
export function functionOf(context: Context, handler: TS.Expression): TS.Node | undefined {
  const { ts } = context;
  const value = valueOf(context, handler);
  if (ts.isArrowFunction(value) || ts.isFunctionExpression(value)) return value;
  const callee = ts.isCallExpression(value) ? value.expression : undefined;
  const bound = callee && ts.isPropertyAccessExpression(callee) && callee.name.text === 'bind';
  return calleesOf(context, bound ? callee.expression : value).find(
    (declaration) => 'body' in declaration && declaration.body,
  );
}
