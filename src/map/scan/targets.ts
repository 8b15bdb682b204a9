// Finds the class that a send or a subscription means.
import type TS from 'typescript';
import { classOfType, OBJECT_KEY } from './classes.js';
import type { Context } from './context.js';
import { alternativesOf, elementsOf, givenListOf, isAbsent, traceValue } from './expressions.js';
import type { Target } from './facts.js';
import { requireImported } from './imports.js';

/** The classes of which the expression may be an instance. */
export function instanceTargets(context: Context, expression: TS.Expression): Target[] {
  const { ts, checker } = context;
  return follow(context, expression, (value, written) => {
    if (ts.isNewExpression(value)) {
      const made = classTargets(context, value.expression);
      if (made.every(({ type }) => type)) return made;
    }
    const list = givenListOf(context, value);
    if (isAbsent(context, value) || (list && elementsOf(context, list)?.length === 0)) return [];
    // What is written may be narrowed or cast, and so say more than the value that it came from.
    const declared =
      (list && checker.getTypeAtLocation(list).getNumberIndexType()) ?? checker.getTypeAtLocation(written);
    return typeTargets(context, declared).map((target) =>
      target.type?.key === OBJECT_KEY ? { ...target, type: undefined } : target,
    );
  });
}

/** The classes that the expression may be, or that it lists. */
export function classTargets(context: Context, expression: TS.Expression): Target[] {
  const { ts, checker } = context;
  const partsOf = (value: TS.Expression): readonly TS.Expression[] =>
    ts.isSpreadElement(value) ? [value.expression] : (elementsOf(context, value) ?? alternativesOf(context, value));
  const targetsOf = (value: TS.Expression): Target[] =>
    membersOf(checker.getTypeAtLocation(value))
      .flatMap((member) => membersOf(member.getNumberIndexType() ?? member))
      .map((member) => {
        const prototype = member.getProperty('prototype');
        const type = prototype && classOfType(context, checker.getTypeOfSymbolAtLocation(prototype, value));
        return { type, exact: true, typeText: type?.name ?? checker.typeToString(member) };
      });
  return follow(context, expression, targetsOf, partsOf);
}

/** The classes that a declared type admits. */
export function typeTargets(context: Context, declared: TS.Type): Target[] {
  const { checker } = context;
  const bound = declared.isTypeParameter() ? (checker.getBaseConstraintOfType(declared) ?? declared) : declared;
  return membersOf(bound).map((member) => {
    // `Readonly<T>`, which is what `Object.freeze` returns, is still a T.
    const plain = (member.aliasSymbol?.name === 'Readonly' && member.aliasTypeArguments?.[0]) || member;
    const parts = plain.isIntersection() ? plain.types : [plain];
    const type = parts.map((part) => classOfType(context, part)).find(Boolean);
    return { type, exact: false, typeText: type?.name ?? checker.typeToString(member) };
  });
}

function membersOf(type: TS.Type): readonly TS.Type[] {
  const present = type.getNonNullableType();
  // Without null and undefined, `unknown` would be shown as `{}` and a type parameter as `NonNullable<T>`.
  return present.isUnion() ? present.types : [type.isUnion() ? present : type];
}

function follow(
  context: Context,
  expression: TS.Expression,
  targetsOf: (value: TS.Expression, written: TS.Expression) => Target[],
  partsOf = (value: TS.Expression): readonly TS.Expression[] => alternativesOf(context, value),
): Target[] {
  const seen = new Set<TS.Expression>();
  const visit = (part: TS.Expression): Target[] => {
    const { value, written } = traceValue(context, part);
    if (seen.has(value)) return [];
    seen.add(value);
    const found = partsOf(value).flatMap(visit);
    if (found.length > 0 && found.every(({ type }) => type)) return found;
    // The declared type may know what one alternative does not. If it does not either, keep the known ones.
    const declared = targetsOf(value, written);
    if (found.length === 0) return declared;
    return declared.every(({ type }) => type) ? [...found.filter(({ type }) => type), ...declared] : found;
  };
  const targets = visit(expression);
  if (targets.some(({ type }) => !type)) {
    const { value, written } = traceValue(context, expression);
    for (const part of elementsOf(context, value) ?? [written]) requireImported(context, part);
  }
  return targets.filter(({ type }, index) => targets.findIndex((other) => other.type === type) === index);
}
