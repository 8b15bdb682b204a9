import type TS from 'typescript';
import { classOfType, decoratorsOf } from './classes.js';
import { type Context, hasModifier, keyOf, siteOf } from './context.js';
import { decoratorArguments, distinct, targetsOf, throughOf } from './endpoints.js';
import type { ClassFact, MemberFact, Target } from './facts.js';
import { requireImported } from './imports.js';
import { handlerOptionsOf } from './options.js';
import { nameOf } from './routines.js';
import { typeTargets } from './targets.js';
import { roleOf } from './verbs.js';
import type { BusCall } from './wrappers.js';

/** Records a class with its members, and what their decorators subscribe to. */
export function scanClass(context: Context, declaration: TS.ClassLikeDeclaration): void {
  const { ts, checker, facts } = context;
  const owner = classOfType(context, checker.getTypeAtLocation(declaration));
  if (!owner) return;
  const members = declaration.members
    // Of an overloaded method, only the implementation counts.
    .filter((member) => ts.isPropertyDeclaration(member) || (ts.isMethodDeclaration(member) && member.body))
    .map((member) => ({
      name: nameOf(context, member)!,
      static: hasModifier(context, member, ts.ModifierFlags.Static),
      routine: keyOf(member),
      handlers: handlersOf(context, owner, member),
    }));
  facts.members.set(owner, members);
}

function handlersOf(context: Context, owner: ClassFact, member: TS.ClassElement): MemberFact['handlers'] {
  return decoratorsOf(context, member).flatMap(({ decorator, calls }) => {
    const handlers = calls
      .filter(({ verb }) => roleOf(verb) === 'decorate')
      .flatMap((busCall) => {
        const { verb } = busCall;
        const { type, options } = decoratorArguments(busCall);
        logApplied(busCall, owner, member);
        const common = {
          ...siteOf(context, decorator),
          ...handlerOptionsOf(busCall.context, verb, options),
          verb,
          through: throughOf(busCall),
          routine: keyOf(member),
          subscription: keyOf(decorator),
        };
        const targets = type ? targetsOf(busCall) : [parameterTarget(context, member)];
        return targets.map((target) => ({ ...common, ...target }));
      });
    return distinct(handlers);
  });
}

function logApplied({ context, call, path }: BusCall, owner: ClassFact, member: TS.ClassElement): void {
  const { facts, wrappers } = context;
  wrappers.applied.add(keyOf(call));
  // The bus calls a handler, so its calls in the source are not all of them.
  wrappers.handedOn.add(keyOf((member as TS.PropertyDeclaration).initializer ?? member));
  for (const { wrapper, site } of path) {
    wrappers.applied.add(keyOf(site));
    wrappers.followed.add(keyOf(site)).add(keyOf(wrapper));
    // A decorator that takes hold of the class may well list it.
    if (/\.constructor\b(?!\.name)/.test(wrapper.getText())) facts.used.add(owner.key);
  }
}

function parameterTarget(context: Context, member: TS.ClassElement): Target {
  const { checker } = context;
  const [signature] = checker.getTypeAtLocation(member).getCallSignatures();
  const parameter = signature?.parameters[0];
  if (parameter?.valueDeclaration) requireImported(context, parameter.valueDeclaration);
  const targets = parameter ? typeTargets(context, checker.getTypeOfSymbolAtLocation(parameter, member)) : [];
  // The metadata of a union names no class.
  if (targets.length === 1) return { ...targets[0], exact: true };
  return { type: undefined, exact: false, typeText: targets.map(({ typeText }) => typeText).join(' | ') || 'missing' };
}
