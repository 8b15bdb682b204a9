import type TS from 'typescript';
import { type Context, keyOf } from './context.js';
import { calleesOf } from './routines.js';

/** Records the wrappers that are handed on as values, as in `events.forEach(emit)`, given every name in the source. */
export function scanMentions(context: Context, identifiers: readonly TS.Identifier[]): void {
  const { ts, checker, wrappers } = context;
  const names = new Set(wrappers.waiting.map(({ wrapper }) => wrapper?.name));
  for (const identifier of identifiers.filter(({ text }) => names.has(text))) {
    const owner = identifier.parent as TS.Node & { name?: TS.Node };
    const isMember = ts.isPropertyAccessExpression(owner) && owner.name === identifier;
    if (owner.name === identifier && !isMember && !ts.isShorthandPropertyAssignment(owner)) continue;
    const value = isMember ? owner : identifier;
    const { parent } = value;
    if (ts.isDecorator(parent) || (ts.isCallExpression(parent) && parent.expression === value)) continue;
    // Where no other type is expected, the value keeps its own, by which its calls are found.
    if (!ts.isPropertyAccessExpression(parent) && !checker.getContextualType(value)) continue;
    for (const callee of calleesOf(context, value)) wrappers.handedOn.add(keyOf(callee));
  }
}
