// Follows an expression back to what it was made from. Types alone will not do: they are structural, so the
// checker folds `a ? new Opened() : new Closed()` into one class when both have the same fields.
import type TS from 'typescript';
import { type Context, hasModifier, symbolOf } from './context.js';

function unwrap({ ts }: Context, expression: TS.Expression): TS.Expression {
  let inner = expression;
  while (
    ts.isParenthesizedExpression(inner) ||
    ts.isAsExpression(inner) ||
    ts.isSatisfiesExpression(inner) ||
    ts.isTypeAssertionExpression(inner) ||
    ts.isNonNullExpression(inner)
  ) {
    inner = inner.expression;
  }
  return inner;
}

function declarationOf(context: Context, expression: TS.Expression): TS.Declaration | undefined {
  const { ts } = context;
  const named = ts.isIdentifier(expression) || ts.isPropertyAccessExpression(expression);
  return named ? symbolOf(context, expression)?.valueDeclaration : undefined;
}

function parameterOf(context: Context, value: TS.Expression): TS.ParameterDeclaration | undefined {
  const declaration = context.ts.isIdentifier(value) ? declarationOf(context, value) : undefined;
  return declaration && context.ts.isParameter(declaration) ? declaration : undefined;
}

/** For a wrapper's parameter, what the call gave. `rest` says which kind of parameter is asked for. */
function givenFor(context: Context, value: TS.Expression, rest: boolean): readonly TS.Expression[] | undefined {
  const parameter = context.bindings.size > 0 ? parameterOf(context, value) : undefined;
  return parameter && !!parameter.dotDotDotToken === rest ? context.bindings.get(parameter) : undefined;
}

/** Whether this is a wrapper's parameter for which the call gave nothing. */
export function isAbsent(context: Context, expression: TS.Expression): boolean {
  return givenFor(context, valueOf(context, expression), false)?.length === 0;
}

/** The arguments of a call, with a wrapper's `...rest` replaced by what it holds. */
export function argumentsOf(context: Context, call: TS.CallExpression | TS.NewExpression): TS.Expression[] {
  const seen = new Set<TS.Expression>();
  const expand = (argument: TS.Expression): TS.Expression[] => {
    if (!context.ts.isSpreadElement(argument) || seen.has(argument)) return [argument];
    seen.add(argument);
    return givenFor(context, valueOf(context, argument.expression), true)?.flatMap(expand) ?? [argument];
  };
  return (call.arguments ?? []).flatMap(expand);
}

/** What a constant was set to. Those of this package stay names. */
function initializerOf(context: Context, expression: TS.Expression): TS.Expression | undefined {
  const { ts } = context;
  const declaration = declarationOf(context, expression);
  if (!declaration || context.isLibrary(declaration.getSourceFile())) return undefined;
  if (ts.isVariableDeclaration(declaration) && declaration.parent.flags & (ts.NodeFlags.Const | ts.NodeFlags.Using)) {
    return declaration.initializer;
  }
  const fixed =
    ts.isPropertyDeclaration(declaration) &&
    hasModifier(context, declaration, ts.ModifierFlags.Readonly) &&
    hasModifier(context, declaration, ts.ModifierFlags.Static);
  return fixed ? declaration.initializer : undefined;
}

/** The expression without its casts and brackets, and with constants and a wrapper's parameters replaced by values. */
export function valueOf(context: Context, expression: TS.Expression): TS.Expression {
  return traceValue(context, expression).value;
}

/** `written` is the expression itself or, if that leads to a wrapper's parameter, the argument. */
export function traceValue(context: Context, expression: TS.Expression): Record<'value' | 'written', TS.Expression> {
  const seen = new Set<TS.Expression>();
  let written = expression;
  let value = unwrap(context, expression);
  while (!seen.has(value)) {
    seen.add(value);
    const argument = givenFor(context, value, false)?.[0];
    written = argument ?? written;
    value = unwrap(context, argument ?? initializerOf(context, value) ?? value);
  }
  return { value, written };
}

/** The parameters, of functions whose calls are not known yet, on which the class of this expression depends. */
export function parametersBehind(context: Context, expression: TS.Expression): TS.ParameterDeclaration[] {
  const { ts } = context;
  const found: TS.ParameterDeclaration[] = [];
  const pending = new Set([expression]);
  for (const next of pending) {
    const value = valueOf(context, next);
    const list = listBehind(context, value);
    const parameter = list ? undefined : parameterOf(context, value);
    if (parameter && !context.bindings.has(parameter)) found.push(parameter);
    const inner = list ?? (ts.isNewExpression(value) || ts.isSpreadElement(value) ? value.expression : undefined);
    const parts = inner ? [inner] : (elementsOf(context, value) ?? alternativesOf(context, value));
    for (const part of parts) pending.add(part);
  }
  return found;
}

/** The elements of a list that is written out: an array, or the rest of a wrapper's arguments. */
export function elementsOf(context: Context, value: TS.Expression): readonly TS.Expression[] | undefined {
  return context.ts.isArrayLiteralExpression(value) ? value.elements : givenFor(context, value, true);
}

/** The expressions of which this one yields one: the branches of a condition, say. None, if it is not a choice. */
export function alternativesOf(context: Context, value: TS.Expression): readonly TS.Expression[] {
  const { ts } = context;
  if (ts.isConditionalExpression(value)) return [value.whenTrue, value.whenFalse];
  if (ts.isBinaryExpression(value)) {
    const { kind } = value.operatorToken;
    const either = kind === ts.SyntaxKind.QuestionQuestionToken || kind === ts.SyntaxKind.BarBarToken;
    return either ? [value.left, value.right] : [];
  }
  if (ts.isCallExpression(value)) return handedBack(context, value) ?? resultsOf(context, value);
  const list = ts.isSpreadElement(value) ? value.expression : listBehind(context, value);
  if (!list) return [];
  const { value: array, written } = traceValue(context, list);
  // An array in a variable may have been added to, unless it is `as const`.
  const fixed = array === unwrap(context, written) || ts.isAsExpression(array.parent);
  return (fixed && elementsOf(context, array)) || [];
}

/** For an element of a list that a wrapper was given: that list, as its caller wrote it. */
export function givenListOf(context: Context, value: TS.Expression): TS.Expression | undefined {
  const list = listBehind(context, value);
  const written = list && traceValue(context, list).written;
  return written === list ? undefined : written;
}

/** The argument of a generic type that a call returns, as `Object.assign(event, stamp)` and `Object.freeze` do. */
function handedBack({ checker }: Context, call: TS.CallExpression): TS.Expression[] | undefined {
  const genericOf = (expression: TS.Expression): TS.Type | undefined => {
    const type = checker.getTypeAtLocation(expression);
    const plain = (type.aliasSymbol?.name === 'Readonly' && type.aliasTypeArguments?.[0]) || type;
    return (plain.isIntersection() ? plain.types : [plain]).find((part) => part.isTypeParameter());
  };
  const generic = genericOf(call);
  const argument = generic && call.arguments.find((it) => genericOf(it) === generic);
  return argument && [argument];
}

/** For the variable of a `for…of` loop or the parameter of a `forEach`, the list that it runs over. */
function listBehind(context: Context, value: TS.Expression): TS.Expression | undefined {
  const { ts } = context;
  const declaration = declarationOf(context, value);
  const holder = declaration?.parent?.parent;
  if (!declaration || !holder) return undefined;
  if (ts.isVariableDeclaration(declaration)) return ts.isForOfStatement(holder) ? holder.expression : undefined;
  if (!ts.isParameter(declaration) || declaration.parent.parameters[0] !== declaration) return undefined;
  const callee = ts.isCallExpression(holder) ? holder.expression : undefined;
  return callee && ts.isPropertyAccessExpression(callee) && ['forEach', 'map'].includes(callee.name.text)
    ? callee.expression
    : undefined;
}

/** What a factory returns, if its return type is left to inference. */
function resultsOf(context: Context, call: TS.CallExpression): TS.Expression[] {
  const factory = context.checker.getResolvedSignature(call)?.declaration;
  return !factory || factory.type || factory.typeParameters ? [] : returnsOf(context, factory);
}

/** The expressions that a function returns. */
export function returnsOf({ ts }: Context, declaration: TS.Node): TS.Expression[] {
  const { body } = declaration as Partial<TS.FunctionLikeDeclaration>;
  if (!body || !ts.isBlock(body)) return body ? [body] : [];
  const results: TS.Expression[] = [];
  const visit = (node: TS.Node): void => {
    if (ts.isReturnStatement(node) && node.expression) results.push(node.expression);
    else if (!ts.isFunctionLike(node)) ts.forEachChild(node, visit);
  };
  visit(body);
  return results;
}
