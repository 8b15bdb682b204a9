import type TS from 'typescript';
import { type Context, keyOf } from './context.js';
import { calleesOf } from './routines.js';
import { functionsBehind } from './values.js';

/** Records the wrappers that are handed on as values, as in `events.forEach(emit)`, given every name in the source. */
export function scanMentions(context: Context, identifiers: readonly TS.Identifier[]): void {
  const { ts, wrappers } = context;
  const names = new Set(wrappers.waiting.map(({ wrapper }) => wrapper?.name));
  // A wrapper that a hook or a factory gives goes by the name of the variable that takes it.
  const keys = new Set(wrappers.waiting.map(({ wrapper }) => wrapper?.key));
  for (const name of keys.size > 0 ? identifiers.filter((it) => isVariableName(context, it)) : []) {
    if (functionsBehind(context, name).some((it) => keys.has(keyOf(it)))) names.add(name.text);
  }
  for (const identifier of identifiers.filter(({ text }) => names.has(text))) {
    const owner = identifier.parent as TS.Node & { name?: TS.Node };
    const isMember = ts.isPropertyAccessExpression(owner) && owner.name === identifier;
    if (owner.name === identifier && !isMember && !ts.isShorthandPropertyAssignment(owner)) continue;
    const value = isMember ? owner : identifier;
    const { parent } = value;
    if (ts.isDecorator(parent) || (ts.isCallExpression(parent) && parent.expression === value)) continue;
    if (!ts.isPropertyAccessExpression(parent) && !isHandedOn(context, value)) continue;
    for (const callee of calleesOf(context, value)) wrappers.handedOn.add(keyOf(callee));
  }
}

function isVariableName({ ts }: Context, name: TS.Identifier): boolean {
  const { parent } = name;
  return (ts.isVariableDeclaration(parent) || ts.isBindingElement(parent)) && parent.name === name;
}

function isHandedOn({ ts, checker }: Context, value: TS.Expression): boolean {
  // Where no other type is expected, the value keeps its own, by which its calls are found.
  const expected = checker.getContextualType(value);
  // A hook's list of dependencies only compares what is in it.
  if (!expected || (expected.flags & ts.TypeFlags.Unknown && ts.isArrayLiteralExpression(value.parent))) return false;
  // What a function returns, by itself or in an object, is followed to that function's callers.
  const whole = ts.isObjectLiteralElement(value.parent) ? value.parent.parent : value;
  return !ts.isReturnStatement(whole.parent);
}
