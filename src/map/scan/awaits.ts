import type TS from 'typescript';
import type { Context } from './context.js';

const firstAwaits = new WeakMap<TS.Node, number>();

/** Whether a call comes after an `await` of its function, or in a `then`: on a new stack, that is. */
export function isAfterAwait(context: Context, call: TS.Node): boolean {
  const { ts } = context;
  const holder = ts.findAncestor(call, ts.isFunctionLike);
  if (!holder) return false;
  const callee = ts.isCallExpression(holder.parent) ? holder.parent.expression : undefined;
  if (callee && ts.isPropertyAccessExpression(callee) && callee.name.text === 'then') return true;
  if (!firstAwaits.has(holder)) firstAwaits.set(holder, endOfFirstAwait(context, holder));
  return firstAwaits.get(holder)! < call.end;
}

function endOfFirstAwait({ ts }: Context, holder: TS.Node): number {
  const nodes = [holder];
  for (const node of nodes) ts.forEachChild(node, (child) => void (ts.isFunctionLike(child) || nodes.push(child)));
  return nodes.filter(ts.isAwaitExpression).reduce((first, { end }) => Math.min(first, end), Infinity);
}
