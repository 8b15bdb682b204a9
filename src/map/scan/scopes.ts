import type TS from 'typescript';
import { type Context, keyOf, symbolOf } from './context.js';
import { valueOf } from './expressions.js';
import { verbOfCall } from './verbs.js';
import type { BusCall } from './wrappers.js';

/** The key of the `createScope()` that made the bus of this call, if the source shows one. */
export function scopeOf({ context, call: { expression } }: BusCall): string | undefined {
  const { ts } = context;
  if (!ts.isPropertyAccessExpression(expression)) return undefined;
  const bus = valueOf(context, expression.expression);
  const made = [bus, ...assignedTo(context, bus)].find(
    (value) => ts.isCallExpression(value) && verbOfCall(context, value) === 'createScope',
  );
  return made && keyOf(made);
}

/** What a variable or a field starts as, and what a field's own class assigns to it. */
function assignedTo(context: Context, name: TS.Expression): TS.Expression[] {
  const { ts } = context;
  const symbol = symbolOf(context, name);
  const declaration = symbol?.valueDeclaration;
  if (!declaration || !(ts.isPropertyDeclaration(declaration) || ts.isVariableDeclaration(declaration))) return [];
  if (declaration.initializer) return [declaration.initializer];
  const nodes: TS.Node[] = [declaration.parent];
  for (const node of nodes) ts.forEachChild(node, (child) => void nodes.push(child));
  return nodes
    .filter(ts.isBinaryExpression)
    .filter(({ operatorToken }) => operatorToken.kind === ts.SyntaxKind.EqualsToken)
    .filter(({ left }) => symbolOf(context, left) === symbol)
    .map(({ right }) => right);
}
