import type TS from 'typescript';
import { type Context, hasModifier, keyOf, siteOf } from './context.js';
import { argumentsOf } from './expressions.js';
import type { ClassFact } from './facts.js';
import { textOf } from './options.js';
import { type BusCall, decoratorCallsOf } from './wrappers.js';

export const OBJECT_KEY = 'Object';

/** The class of which this is the instance type or the constructor's type, if there is one. */
export function classOfType(context: Context, type: TS.Type): ClassFact | undefined {
  const { Class, Interface, Variable } = context.ts.SymbolFlags;
  const symbol = type.getSymbol();
  if (!symbol?.valueDeclaration) return undefined;
  // Built-in classes, such as Error, are declared as an interface and a variable.
  const builtIn = symbol.flags & Interface && symbol.flags & Variable;
  return symbol.flags & Class || builtIn ? describe(context, symbol, symbol.valueDeclaration) : undefined;
}

/** The package's `Command` and `Survey` give a message its kind, and are not messages themselves. */
function kindMarker(context: Context, type: TS.Type): ClassFact['kind'] | undefined {
  const symbol = type.getSymbol();
  const file = symbol?.valueDeclaration?.getSourceFile();
  if (!symbol || !file || !context.isLibrary(file)) return undefined;
  return symbol.name === 'Command' ? 'command' : symbol.name === 'Survey' ? 'survey' : undefined;
}

function describe(context: Context, symbol: TS.Symbol, declaration: TS.Declaration): ClassFact | undefined {
  const { ts, checker, facts } = context;
  const file = declaration.getSourceFile();
  const isObject = symbol.name === 'Object' && !ts.isClassLike(declaration);
  const key = isObject ? OBJECT_KEY : keyOf(declaration);
  const known = facts.classes.get(key);
  if (known) return known;

  const type = checker.getDeclaredTypeOfSymbol(symbol);
  if (kindMarker(context, type)) return undefined;
  // A mixin's base is an intersection.
  const bases = (type.getBaseTypes() ?? []).flatMap((base) => (base.isIntersection() ? base.types : [base]));
  const parents = bases.flatMap((base) => classOfType(context, base) ?? []);
  const name = ts.getNameOfDeclaration(declaration);
  const ownName = context.isLibrary(file) ? symbol.name : undefined;
  const notice = ownName === 'Notice' || parents.some((parent) => parent.notice);
  const fact: ClassFact = {
    ...siteOf(context, declaration, name),
    key,
    name: name && ts.isIdentifier(name) ? name.text : 'default',
    kind:
      bases.map((base) => kindMarker(context, base)).find(Boolean) ??
      parents.find(({ kind }) => kind !== 'event')?.kind ??
      'event',
    notice,
    sentBy: notice ? 'bus' : ownName === 'DeadLettered' ? 'outbox' : undefined,
    abstract: isObject || hasModifier(context, declaration, ts.ModifierFlags.Abstract),
    external: file.isDeclarationFile || context.isLibrary(file),
    ancestors: [...new Set(parents.flatMap((parent) => [parent, ...parent.ancestors]))],
    remote: wireName(context, declaration),
  };
  facts.classes.set(key, fact);
  return fact;
}

/** The calls of this package's decorators that each decorator of a declaration makes. */
export function decoratorsOf(context: Context, node: TS.Node): { decorator: TS.Decorator; calls: BusCall[] }[] {
  const { ts } = context;
  const decorators = (ts.canHaveDecorators(node) && ts.getDecorators(node)) || [];
  return decorators.map((decorator) => ({ decorator, calls: decoratorCallsOf(context, decorator) }));
}

function wireName(context: Context, declaration: TS.Declaration): string | undefined {
  const found = decoratorsOf(context, declaration)
    .flatMap(({ calls }) => calls)
    .find(({ verb }) => verb === 'Message');
  const argument = found && argumentsOf(found.context, found.call)[0];
  return argument && (textOf(found.context, argument) ?? argument.getText());
}
