// Turns a call of a verb into sends and handlers.
import type TS from 'typescript';
import { isAfterAwait } from './awaits.js';
import type { Call } from './bodies.js';
import { type Context, contains, keyOf, siteOf } from './context.js';
import { argumentsOf, isAbsent, valueOf } from './expressions.js';
import type { Endpoint, HandlerFact, Routine, SendFact, Site, Target } from './facts.js';
import { channelOf, handlerOptionsOf, mayBeOn } from './options.js';
import { functionOf, routineAt } from './routines.js';
import { scopeOf } from './scopes.js';
import { classTargets, instanceTargets } from './targets.js';
import { roleOf } from './verbs.js';
import type { BusCall } from './wrappers.js';

/** The classes that a call is about. None, for a decorator that leaves that to its method's parameter. */
export function targetsOf(busCall: BusCall): Target[] {
  const { verb, call, context } = busCall;
  const subject = roleOf(verb) === 'decorate' ? decoratorArguments(busCall).type : argumentsOf(context, call)[0];
  if (!subject) return [];
  return roleOf(verb) === 'send' || verb === 'register'
    ? instanceTargets(context, subject)
    : classTargets(context, subject);
}

/** Tells `@Subscribe(Type, options)` from `@Subscribe(options)`. */
export function decoratorArguments({ call, context }: BusCall): { type?: TS.Expression; options?: TS.Expression } {
  const { ts, checker } = context;
  const [first, second] = argumentsOf(context, call);
  if (!first || isAbsent(context, first)) return { options: second };
  if (second) return { type: first, options: second };
  const type = checker.getTypeAtLocation(valueOf(context, first));
  const isClass = (type.isUnion() ? type.types : [type]).some(
    (it) => it.flags & ts.TypeFlags.Any || it.getProperty('prototype') || it.getNumberIndexType(),
  );
  return isClass ? { type: first } : { options: first };
}

/** The name of the outermost wrapper on the way to a call. */
export function throughOf({ context, path: [first] }: BusCall): string | undefined {
  if (!first) return undefined;
  const callee = (first.site as Call).expression;
  return routineAt(context, first.wrapper)?.name ?? (context.ts.isIdentifier(callee) ? callee.text : 'a wrapper');
}

function commonTo(busCall: BusCall, site: Call, caller: Routine): Site & Omit<Endpoint, keyof Target | 'channel'> {
  const { context, verb } = busCall;
  const callee = site.expression;
  // In a chain that spans lines, the line of the method's name.
  const place = siteOf(context, site, context.ts.isPropertyAccessExpression(callee) ? callee.name : site);
  const { name, key: routine } = caller;
  return { ...place, verb, name, routine, through: throughOf(busCall), scope: scopeOf(busCall) };
}

export function sendsOf(busCall: BusCall, site: Call, caller: Routine): SendFact[] {
  const { context, call, path } = busCall;
  const [, options] = argumentsOf(context, call);
  const common = {
    ...commonTo(busCall, site, caller),
    channel: channelOf(context, options),
    retains: mayBeOn(context, options, 'retain'),
    afterAwait: [call, ...path.map((step) => step.site)].some((it) => isAfterAwait(context, it)),
  };
  return targetsOf(busCall).map((target) => ({ ...common, ...target }));
}

/** A handler that is written in place is added to `inline`. */
export function handlersOf(
  busCall: BusCall,
  site: Call,
  caller: Routine,
  inline: Map<TS.Node, Routine>,
): HandlerFact[] {
  const { context, call, verb } = busCall;
  const [, second, third] = argumentsOf(context, call);
  const common = { ...commonTo(busCall, site, caller), subscription: keyOf(site) };
  const targets = targetsOf(busCall);
  const each = (more: Omit<HandlerFact, keyof Target>): HandlerFact[] => targets.map((it) => ({ ...more, ...it }));

  if (roleOf(verb) === 'wait') {
    return each({ ...common, channel: channelOf(context, second), fallback: false, repeats: false });
  }
  if (roleOf(verb) === 'decorate') {
    // It is applied by hand. Its method cannot be known, so the code that calls it stands for that.
    if (targets.length === 0) targets.push({ type: undefined, exact: false, typeText: 'missing' });
    const options = handlerOptionsOf(context, verb, decoratorArguments(busCall).options);
    const name = options.name ?? decoratedClass(context, site) ?? caller.name;
    return each({ ...common, ...options, name, repeats: false });
  }
  const options = handlerOptionsOf(context, verb, third);
  const body = handlerBody(busCall, second, site);
  const named = body && routineAt(context, body);
  const key = named?.key ?? keyOf(body ?? site);
  const name = options.name ?? named?.name ?? `(anonymous in ${caller.name})`;
  if (body && !named) inline.set(body, { key, name });
  return each({ ...common, ...options, name, routine: key });
}

function decoratedClass({ ts }: Context, { parent }: Call): string | undefined {
  return ts.isDecorator(parent) && ts.isClassLike(parent.parent) ? parent.parent.name?.text : undefined;
}

/** A wrapper often subscribes a function of its own, which calls the one that it was given. */
function handlerBody({ context, path }: BusCall, handler: TS.Expression | undefined, site: Call): TS.Node | undefined {
  const direct = handler && functionOf(context, handler);
  if (path.length === 0 || (direct && !path.some(({ wrapper }) => contains(wrapper, direct)))) return direct;
  return site.arguments?.map((argument) => functionOf(context, argument)).findLast(Boolean) ?? direct;
}

/** The branches of a wrapper, such as one for commands and one for events, are one endpoint for each class. */
export function distinct<T extends Pick<Endpoint, 'type' | 'channel' | 'verb'>>(endpoints: readonly T[]): T[] {
  const fits = ({ type, verb }: T): number => Number((type?.kind === 'command') === /request|handle/i.test(verb));
  return endpoints
    .toSorted((a, b) => fits(b) - fits(a))
    .filter((it, at, all) => all.findIndex(({ type, channel }) => type === it.type && channel === it.channel) === at);
}
