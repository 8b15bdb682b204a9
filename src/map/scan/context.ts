import type TS from 'typescript';
import type { TypeScript } from '../project/compiler.js';
import type { Facts, Site } from './facts.js';
import type { WrapperLog } from './wrapper-log.js';

/** What every part of the scan needs. There is one for each program. */
export interface Context {
  readonly ts: TypeScript;
  readonly checker: TS.TypeChecker;
  readonly facts: Facts;
  readonly wrappers: WrapperLog;
  /** The program's files that are the project's own. */
  readonly sources: readonly TS.SourceFile[];
  /** While a call of a wrapper is read: the argument of each parameter. None if it is left out; any number for a rest. */
  readonly bindings: ReadonlyMap<TS.Declaration, readonly TS.Expression[]>;
  readonly pathOf: (file: TS.SourceFile) => string;
  /** Whether a file belongs to this package. */
  readonly isLibrary: (file: TS.SourceFile) => boolean;
}

const IGNORE = /(\/\/|\/\*)[\s*]*event-map-ignore\b/;

export function keyOf(node: TS.Node): string {
  return `${node.getSourceFile().fileName}:${node.pos}:${node.end}:${node.kind}`;
}

export function contains(outer: TS.Node, inner: TS.Node): boolean {
  return outer.pos <= inner.pos && inner.end <= outer.end && outer.getSourceFile() === inner.getSourceFile();
}

/** Where a node is. `anchor` is the part of it whose line is shown. */
export function siteOf({ ts, pathOf }: Context, node: TS.Node, anchor: TS.Node = node): Site {
  const file = node.getSourceFile();
  const lineOf = (at: TS.Node): number => file.getLineAndCharacterOfPosition(at.getStart(file)).line + 1;
  let holder = ts.findAncestor(node, (at) => ts.isStatement(at) || ts.isClassElement(at)) ?? node;
  // The comment above an `if` or a loop of one line is meant for its body.
  const isOneLiner = ({ parent }: TS.Node): boolean =>
    !!parent &&
    (ts.isIfStatement(parent) || ts.isIterationStatement(parent, false)) &&
    lineOf(parent) === lineOf(holder);
  const holders = [node, holder];
  while (isOneLiner(holder)) holders.push((holder = holder.parent));
  return {
    file: pathOf(file),
    line: lineOf(anchor),
    ignored: holders.some((at) => IGNORE.test(file.text.slice(at.pos, at.getStart(file)))),
  };
}

/** What a name refers to, through imports and re-exports. */
export function symbolOf(context: Context, node: TS.Node): TS.Symbol | undefined {
  const { ts, checker } = context;
  const { parent } = node;
  const symbol =
    ts.isShorthandPropertyAssignment(parent) && parent.name === node
      ? checker.getShorthandAssignmentValueSymbol(parent)
      : checker.getSymbolAtLocation(node);
  return symbol && unalias(context, symbol);
}

export function unalias({ ts, checker }: Context, symbol: TS.Symbol): TS.Symbol {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

export function hasModifier({ ts }: Context, node: TS.Declaration, flag: TS.ModifierFlags): boolean {
  return (ts.getCombinedModifierFlags(node) & flag) !== 0;
}
