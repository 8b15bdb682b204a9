// Finds the functions that an expression holds by following its value. A declared type, such as the return type of a
// hook, says how a function is called, and hides which one it is.
import type TS from 'typescript';
import { type Context, symbolOf } from './context.js';
import { alternativesOf, returnsOf, valueOf } from './expressions.js';

/** Functions of other packages that give back their first argument, or what it returns. */
const GIVES_ARGUMENT = /^(useCallback|useEffectEvent|freeze)$/;
const GIVES_RESULT = /^useMemo$/;

/** The declarations of the functions that the expression may be, as far as the source shows them. */
export function functionsBehind(context: Context, expression: TS.Expression): TS.Declaration[] {
  const { ts } = context;
  /** The expressions that are being followed, since a function may return a call of itself. */
  const path = new Set<TS.Node>();

  /** Functions, and the object literals that may hold them. */
  function follow(written: TS.Expression): TS.Node[] {
    const value = valueOf(context, written);
    if (path.has(value)) return [];
    path.add(value);
    const found = step(value);
    path.delete(value);
    return found;
  }

  function step(value: TS.Expression): TS.Node[] {
    if (ts.isFunctionLike(value) || ts.isObjectLiteralExpression(value)) return [value];
    if (ts.isAwaitExpression(value)) return follow(value.expression);
    if (ts.isCallExpression(value)) return resultsOf(value);
    if (ts.isIdentifier(value)) return declaredBy(value);
    if (!ts.isPropertyAccessExpression(value)) return alternativesOf(context, value).flatMap(follow);
    const declared = declaredBy(value);
    return declared.length > 0 ? declared : membersOf(follow(value.expression), value.name.text);
  }

  function declaredBy(name: TS.Node): TS.Node[] {
    const declaration = symbolOf(context, name)?.valueDeclaration;
    return declaration ? heldBy(declaration) : [];
  }

  function heldBy(declaration: TS.Node): TS.Node[] {
    if (ts.isFunctionDeclaration(declaration) || ts.isMethodDeclaration(declaration)) return [declaration];
    if (ts.isShorthandPropertyAssignment(declaration)) return follow(declaration.name);
    if (ts.isBindingElement(declaration)) {
      const { parent, propertyName = declaration.name } = declaration;
      const isNamed = ts.isObjectBindingPattern(parent) && ts.isIdentifier(propertyName);
      return isNamed ? membersOf(heldBy(parent.parent), propertyName.text) : [];
    }
    const { initializer } = declaration as Partial<TS.HasExpressionInitializer>;
    return initializer && !ts.isParameter(declaration) ? follow(initializer) : [];
  }

  function membersOf(objects: readonly TS.Node[], name: string): TS.Node[] {
    return objects
      .filter(ts.isObjectLiteralExpression)
      .flatMap(({ properties }) => properties.filter((it) => it.name && 'text' in it.name && it.name.text === name))
      .flatMap(heldBy);
  }

  function resultsOf({ expression: callee, arguments: [first, second] }: TS.CallExpression): TS.Node[] {
    const isMethod = ts.isPropertyAccessExpression(callee);
    const name = isMethod ? callee.name.text : ts.isIdentifier(callee) ? callee.text : '';
    // With a second argument, `bind` would move the parameters.
    if (isMethod && name === 'bind') return second ? [] : follow(callee.expression);
    if (first && GIVES_ARGUMENT.test(name)) return follow(first);
    return follow(first && GIVES_RESULT.test(name) ? first : callee)
      .filter((factory) => !context.isLibrary(factory.getSourceFile()))
      .flatMap((factory) => returnsOf(context, factory))
      .flatMap(follow);
  }

  return [...new Set(follow(expression))].filter(ts.isFunctionLike);
}
